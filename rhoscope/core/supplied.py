"""What the core types need from the layers above them, which they must not import.

An `Estimate` takes a target by name or as a circuit, and a `Preparation` simulates its circuit.
Both need Qiskit. To doubt a poor fidelity, an `Estimate` needs an estimator. The core declares
those functions here, and ``rhoscope/__init__.py``, which runs before any module, supplies them.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec, TypeVar

from rhoscope.core.arrays import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Supplied(Generic[Arguments, Result]):
    """Stands for a function that a higher layer supplies."""

    def supply(self, function: Callable[Arguments, Result]) -> None:
        self._function = function

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return self._function(*arguments, **keywords)


target_state: Supplied[[Any], Array] = Supplied()
"""A name, file, circuit or preparation -> the ket or matrix that it aims at."""

ideal_state: Supplied[[Any, Sequence[int]], Array] = Supplied()
"""A circuit and some of its qubits -> their noiseless ket or matrix."""

ideal_marginals: Supplied[[Any, Sequence[Sequence[int]]], Array] = Supplied()
"""A circuit and subsets of its qubits -> the noiseless matrix of each."""


gate_state: Supplied[[Any], Array] = Supplied()
"""From anything that names a gate to its Choi matrix over its trace, or to that as a ket."""
