"""A reconstructed state, its uncertainty and its diagnostics."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.preparation import target_state
from rhoscope.core import metrics, quantities
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import checked_qubits
from rhoscope.core.povm.rank import completing_settings
from rhoscope.core.quantities import Interval, Quantity, Uncertainty
from rhoscope.core.support.display import html_card


def as_state(target: Any) -> Array:
    """The ket or matrix of anything that names a state."""
    if isinstance(target, str | os.PathLike | Preparation) or hasattr(target, "clbits"):
        return target_state(target)
    return metrics.checked_state(target)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an estimator returns. Intervals are at 95 % unless `level` says otherwise.

    Attributes:
        rho: The density matrix, in Qiskit's order.
        estimator: The estimator's name.
        data: The data it was fitted to.
        converged: Whether the estimator met its own stopping test.
        log_likelihood: Sum of count x log probability, or for Poisson data of
            count x log mean - mean. None if the estimator does not compute it.
        gap: A certified bound on the distance from `log_likelihood` to its maximum, in nats.
        flux: The fitted Poisson flux.
        seconds: The estimator's own time, without intervals.
        diagnostics: Figures particular to the estimator; JSON values only.
        notes: What a reader of this result should be told.
        physical: Whether the estimator gives only states. If not, or if `rho` is none after all,
            values and intervals are not held to the range that a state allows.
    """

    rho: Array
    estimator: str
    data: Dataset
    uncertainty: Uncertainty | None = None
    converged: bool = True
    log_likelihood: float | None = None
    gap: float | None = None
    flux: float | None = None
    seconds: float = 0.0
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    physical: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "physical", self.physical and metrics.are_states(self.rho))

    def __repr__(self) -> str:
        return (
            f"<Estimate: {self.estimator}, dimension {len(self.rho)}, "
            f"purity {metrics.purity(self.rho):.4f}, converged={self.converged}>"
        )

    def _repr_html_(self) -> str:
        shown = [[f"{z.real:.3f}{z.imag:+.3f}i" for z in row] for row in self.rho[:8, :8]]
        title = f"{self.estimator} estimate of dimension {len(self.rho)}" + ", top left corner" * (
            len(self.rho) > 8
        )
        facts = (
            f"Purity {metrics.purity(self.rho):.4f}, from {self.data.settings} settings and "
            f"{self.data.shots:,} shots; {'converged' if self.converged else 'NOT converged'}."
        )
        return html_card(title, (), shown, (facts, *self.notes))

    @property
    def parameters(self) -> int:
        """The dimension squared."""
        return len(self.rho) ** 2

    @property
    def determined(self) -> int | None:
        """The rank of the measurement; None if it is too large and irregular to find."""
        return self.data.determined

    @cached_property
    def missing_settings(self) -> tuple[str, ...]:
        """Settings that would determine the remaining parameters."""
        if self.determined == self.parameters or self.data.inputs or not self.data.totals.any():
            return ()
        return completing_settings(self.data.informative)

    def interval(self, quantity: Callable[[Array], Any], *, level: float = 0.95) -> Interval:
        """The value and interval of any real function of the density matrix.

        Incomplete data give it no interval, since it may depend on what was not measured.
        """
        batched = Quantity(lambda states: np.array([quantity(rho) for rho in states]))
        return self._interval(batched, level)

    def _interval(self, quantity: Quantity, level: float) -> Interval:
        if not 0 < level < 1:
            raise RhoscopeError(f"The level is {level}. Give a probability, such as 0.95.")
        first = quantity.of(self.rho[None])
        if np.abs(np.imag(first)).max() > 1e-9:
            raise RhoscopeError("The quantity is complex. Take its real or imaginary part.")
        value = float(first[0].real)
        if self.uncertainty is None:
            return Interval(value, math.nan, math.nan)
        found = self.uncertainty.interval(quantity, value, level)
        if not self.physical:
            return found
        return Interval(*np.clip(found, quantity.least, quantity.most).tolist())

    def target_state(self, target: Any) -> Array:
        """A ket, matrix, circuit or name as an array of this estimate's dimension."""
        state = as_state(target)
        if len(state) != len(self.rho):
            raise RhoscopeError(
                f"The target has dimension {len(state)} and the data have {len(self.rho)}. "
                "Give a target on the measured qubits."
            )
        return state

    def fidelity(self, target: Any, *, level: float = 0.95) -> Interval:
        """Squared fidelity to a ket, density matrix, circuit or named state."""
        state = self.target_state(target)
        return self._interval(quantities.fidelity_to(state), level)

    def trace_distance(self, target: Any, *, level: float = 0.95) -> Interval:
        """Half the trace norm of the difference from `target`."""
        return self._interval(quantities.trace_distance_to(self.target_state(target)), level)

    def purity(self, *, level: float = 0.95) -> Interval:
        """tr rho^2."""
        return self._interval(quantities.purity(len(self.rho)), level)

    def entropy(self, *, base: float = 2, level: float = 0.95) -> Interval:
        """The von Neumann entropy, in bits unless `base` says otherwise."""
        return self._interval(quantities.entropy(len(self.rho), base), level)

    def concurrence(self, *, level: float = 0.95) -> Interval:
        """Wootters' concurrence; two qubits only."""
        return self._interval(quantities.concurrence(), level)

    def log_negativity(self, part: Sequence[int] = (0,), *, level: float = 0.95) -> Interval:
        """The log-negativity in bits, between the qubits or qudits in `part` and the rest."""
        dims = self.data.measurement.dims
        sites = checked_qubits(part, len(dims))
        return self._interval(quantities.log_negativity(dims, sites), level)

    def tangle(self, *, level: float = 0.95) -> Interval:
        """The square of the concurrence."""
        return Interval(*(max(end, 0) ** 2 for end in self.concurrence(level=level)))

    def linear_entropy(self, *, level: float = 0.95) -> Interval:
        """d (1 - purity) / (d - 1), which runs from 0 to 1."""
        dim, (value, low, high) = len(self.rho), self.purity(level=level)
        return Interval(*(dim * (1 - end) / (dim - 1) for end in (value, high, low)))

    def negativity(self, part: Sequence[int] = (0,), *, level: float = 0.95) -> Interval:
        """Minus the sum of the partial transpose's negative eigenvalues; 1/2 for a Bell pair."""
        return Interval(*((2**end - 1) / 2 for end in self.log_negativity(part, level=level)))

    def chsh(self, *, level: float = 0.95) -> Interval:
        """The greatest CHSH value that two qubits in this state could show; classically 2."""
        return self._interval(quantities.chsh(), level)

    def chsh_axes(self) -> dict[str, Array]:
        """The Bloch vectors a and a' of the left qubit, and b and b' of the right, that show it."""
        return metrics.chsh_axes(self.rho)

    def expectation(self, observable: Any, *, level: float = 0.95) -> Interval:
        """The mean of a Hermitian matrix. Unlike `interval`, it is bounded on incomplete data."""
        matrix = np.asarray(observable, complex)
        if matrix.shape != self.rho.shape or not np.allclose(matrix, matrix.conj().T):
            raise RhoscopeError(
                f"The observable does not fit. Give a Hermitian matrix of size {len(self.rho)}."
            )
        return self._interval(quantities.expectation(matrix), level)

    def element(self, row: int, column: int, *, level: float = 0.95) -> tuple[Interval, Interval]:
        """The real and the imaginary part of one matrix element."""
        dim = len(self.rho)
        if not (0 <= row < dim and 0 <= column < dim):
            raise RhoscopeError(
                f"There is no element ({row}, {column}). Count from 0 to {dim - 1}."
            )
        real, imaginary = (
            self._interval(quantities.element(dim, row, column, imaginary=part), level)
            for part in (False, True)
        )
        return real, imaginary
