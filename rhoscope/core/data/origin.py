"""Which state a run measured, and on what: enough to tell whether two runs may be added."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from rhoscope.core.data.merging import unlike
from rhoscope.core.numerics.arrays import Array

T = TypeVar("T")

_PROBES = np.sqrt([2.0, 3.0, 5.0, 7.0])
"""The irrational chirp rates of four probe vectors. A formula, since random streams may change."""
_SAME_SIGNATURE = 1e-7
"""Far above rounding, and far below any difference that counts could show."""


def signature(state: Array) -> tuple[float, ...]:
    """A few numbers that tell states apart, whether ket or matrix and whatever the global phase.

    They are <g|rho|g> for fixed irregular vectors g. Unlike a hash, they survive rounding.
    """
    cycles = _PROBES[:, None] * np.arange(1, len(state) + 1) ** 2 % 1
    probes = (1 + np.cos(7 * cycles) / 2) * np.exp(2j * np.pi * cycles)
    if state.ndim == 1:
        return tuple((np.abs(probes.conj() @ state) ** 2).tolist())
    return tuple(np.vecdot(probes, probes @ state.T).real.tolist())


class InMemory:
    """The `recall` of a run that was just made. A preparation holds functions that cannot be
    pickled, so a copy of this is None."""

    def __init__(self, preparation: Any) -> None:
        self._preparation = preparation

    def __call__(self) -> Any:
        return self._preparation

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True)
class Origin:
    """What made the counts. A field is None where it is not known.

    Attributes:
        state, backend: Their names.
        qubits: The state's qubits that were measured.
        signature: Of the noiseless state, if that was cheap to find.
        circuit: Otherwise, a digest of the state's circuit.
        device: What else sets the device apart, such as a chip's errors or a noise model.
        physical_qubits: Those that were measured, in ascending order.
        recall: Gives the run's `Preparation`, from memory or from its folder, as the default target
            of an analysis; or None if it is gone. It is no part of a saved dataset.
    """

    state: str
    backend: str
    qubits: tuple[int, ...] | None = None
    signature: tuple[float, ...] | None = None
    circuit: str | None = None
    device: str | None = None
    physical_qubits: tuple[int, ...] | None = None
    recall: Callable[[], Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("qubits", "signature", "physical_qubits"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def by_name_only(self) -> bool:
        """Whether nothing but its name is known of the state, as in format version 1."""
        return self.signature is None and self.circuit is None

    def same_state(self, other: Origin) -> bool:
        if self.by_name_only or other.by_name_only:
            return self.state == other.state
        if self.signature is not None and other.signature is not None:
            return bool(np.allclose(self.signature, other.signature, 0, _SAME_SIGNATURE))
        return self.circuit == other.circuit

    def __add__(self, other: Origin) -> Origin:
        """The origin of both, which must agree wherever both are known."""
        if not self.same_state(other):
            raise unlike(
                f"state (two that are both called {self.state})"
                if self.state == other.state
                else f"state ({self.state} and {other.state})"
            )
        signatures = [s for s in (self.signature, other.signature) if s is not None]
        return Origin(
            min(self.state, other.state),
            agreed("backend", self.backend, other.backend),
            agreed("qubits", self.qubits, other.qubits),
            min(signatures, default=None),
            self.circuit or other.circuit,
            agreed("the backend's noise or settings", self.device, other.device),
            agreed("physical qubits", self.physical_qubits, other.physical_qubits),
            self.recall or other.recall,
        )


def agreed(what: str, first: T, second: T) -> T:
    """The value of both, or of the one that is known."""
    if first is not None and second is not None and first != second:
        raise unlike(f"{what} ({first} and {second})")
    return second if first is None else first
