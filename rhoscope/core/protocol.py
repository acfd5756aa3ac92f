"""What protocols and devices agree on: preparations, rounds of settings, and the protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, TypeAlias

from rhoscope.core.arrays import Array
from rhoscope.core.counts import Counts
from rhoscope.core.dataset import Dataset
from rhoscope.core.letters import PAULI_KETS, pauli_measurement

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Preparation:
    """A state to measure. Its circuit and its matrix are each made on first use.

    Attributes:
        name: What the user called it.
        qubits: The circuit's qubits to measure; ``qubits[j]`` becomes qubit j of the result.
        build: Makes the circuit, which has no final measurements.
        solve: Makes the noiseless ket or density matrix of the measured qubits.
    """

    name: str
    qubits: tuple[int, ...]
    build: Callable[[], QuantumCircuit]
    solve: Callable[[], Array]
    notes: tuple[str, ...] = ()

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self.build()

    @cached_property
    def ideal(self) -> Array:
        return self.solve()


@dataclass(frozen=True, eq=False)
class LocalRound:
    """Settings that rotate each qubit and then measure it in Z.

    Attributes:
        labels: A name for each setting.
        rotations: For each qubit, left to right, unitaries of shape (choices, 2, 2).
        choices: Indices into `rotations`, of shape (settings, qubits).
        collect: Turns the counts of all settings into a dataset.
        shares: Each setting's shots as a multiple of the user's; equal if None.
    """

    labels: Sequence[str]
    rotations: tuple[Array, ...]
    choices: Array
    collect: Callable[[Counts], Dataset]
    shares: Array | None = None


@dataclass(frozen=True, eq=False)
class CircuitRound:
    """Settings that need ancillas, joint gates or several copies of the state.

    Attributes:
        build: Given the user's preparation, one whole circuit for each setting, as a
            preparation whose `qubits` are measured in Z. All measure equally many. Devices
            remember the work done for a `Preparation` object, so return the same ones again.
        copies: Copies of the state that one shot uses.
    """

    labels: Sequence[str]
    build: Callable[[Preparation], Sequence[Preparation]]
    collect: Callable[[Counts], Dataset]
    shares: Array | None = None
    copies: int = 1


Round: TypeAlias = LocalRound | CircuitRound


def pauli_round(settings: Sequence[str] | Array, shares: Array | None = None) -> LocalRound:
    """The round that measures these Pauli settings and keeps every outcome."""
    measurement = pauli_measurement(settings)
    rotations = (PAULI_KETS.conj(),) * len(measurement.sites)
    collect = partial(Dataset, measurement)
    return LocalRound(measurement.labels, rotations, measurement.settings, collect, shares)


class Protocol(ABC):
    """A choice of measurements. Subclasses are frozen dataclasses with JSON-valued fields."""

    name: ClassVar[str]

    @abstractmethod
    def next_round(self, qubits: int, data: Dataset | None = None) -> Round | None:
        """The settings to measure next, given the data so far; None when there are no more."""
