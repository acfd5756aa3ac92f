"""Threshold tomography: measure the populations, then only the coherences that they allow."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rhoscope.circuits.selection import Selection, gini_threshold, select
from rhoscope.core.arrays import Array
from rhoscope.core.coordinates import Kronecker
from rhoscope.core.counts import DENSE_QUBITS, Counts, setting_totals
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, TooFewCounts, TooLargeError, memory_size
from rhoscope.core.letters import (
    PAULI_KETS,
    PROJECTOR_LETTERS,
    letter_indices,
    projector_measurement,
)
from rhoscope.core.protocol import LocalRound, Protocol, measured_settings, pauli_round
from rhoscope.core.readout import assignment_matrices


@dataclass(frozen=True)
class Threshold(Protocol):
    """Two rounds: the diagonal, then the elements with sqrt(p_i p_j) above a threshold.

    Attributes:
        threshold: None takes the Gini threshold of the populations; 0 is full tomography.
        projectors_only: One circuit and one detector for each projector, as published.
            Otherwise projectors that share a basis share a circuit, and every outcome is used.
        budget: The most circuits in all. The threshold is raised until they suffice.
    """

    threshold: float | None = None
    projectors_only: bool = False
    budget: int | None = None
    name = "threshold"

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise RhoscopeError(f"The threshold is {self.threshold}. Give a number from 0 to 1.")

    def diagonal_circuits(self, qubits: int) -> int:
        return 2**qubits if self.projectors_only else 1

    def selection(self, populations: Array) -> Selection:
        """What these populations call for, within the budget."""
        least = gini_threshold(populations) if self.threshold is None else self.threshold

        def at(threshold: float) -> Selection:
            return select(populations, threshold, projectors_only=self.projectors_only)

        if self.budget is None:
            return at(least)
        room = self.budget - self.diagonal_circuits(len(populations).bit_length() - 1)
        roots = np.sqrt(populations)
        strengths = np.unique(np.outer(roots, roots))
        levels = [least, *strengths[strengths > least].tolist(), 1.0]
        return at(levels[bisect.bisect_left(levels, True, key=lambda t: len(at(t).labels) <= room)])

    def trade_off(self, populations: Array) -> list[Selection]:
        """The selections at the chosen threshold and at a few around it, from high to low."""
        chosen = self.selection(populations)
        centre = chosen.threshold or gini_threshold(populations) or 1 / len(populations)
        others = [centre * factor for factor in (4, 2, 1, 0.5, 0.25) if centre * factor <= 0.5]
        found = {t: select(populations, t, projectors_only=self.projectors_only) for t in others}
        found[chosen.threshold] = chosen
        return [found[threshold] for threshold in sorted(found, reverse=True)]

    def next_round(self, qubits: int, data: Dataset | None = None) -> LocalRound | None:
        if qubits > DENSE_QUBITS:
            raise TooLargeError(
                f"Threshold tomography of {qubits} qubits would need about "
                f"{memory_size(160 * 4**qubits)} of memory, and too long. Use the "
                "overlapping protocol, "
                f"or at most {DENSE_QUBITS} qubits."
            )
        if self.budget is not None and self.budget < self.diagonal_circuits(qubits):
            raise RhoscopeError(
                f"A budget of {self.budget} circuits does not cover the diagonal. "
                f"Allow at least {self.diagonal_circuits(qubits)}."
            )
        if data is None:
            labels = diagonal_projectors(qubits) if self.projectors_only else ["Z" * qubits]
        else:
            done = measured_settings(data)
            labels = [x for x in self.selection(populations(data)).labels if x not in done]
        if not labels:
            return None
        return _projector_round(labels) if self.projectors_only else pauli_round(labels)


def diagonal_projectors(qubits: int) -> list[str]:
    return [f"{i:0{qubits}b}".translate(str.maketrans("01", "HV")) for i in range(2**qubits)]


def populations(data: Dataset) -> Array:
    """The diagonal of the state, from the Z setting or from the H and V projectors."""
    measurement, qubits = data.measurement, len(data.measurement.sites)
    wanted = diagonal_projectors(qubits) if measurement.outcomes == 1 else ["Z" * qubits]
    rows = [[r for r, label in enumerate(measurement.labels) if label == w] for w in wanted]
    weights = np.ones(measurement.shape) if measurement.weights is None else measurement.weights
    signal = data.table if data.background is None else data.table - data.background
    exposure = np.concatenate([weights[chosen].sum(axis=0) for chosen in rows])
    found = np.concatenate([signal[chosen].sum(axis=0) for chosen in rows])
    if not exposure.all() or found.max() <= 0:
        raise TooFewCounts(
            f"The data lack the diagonal. Give counts for the setting {'Z' * qubits}, or for "
            "every projector made of H and V."
        )
    found = found / exposure
    if data.calibration is not None:
        found = Kronecker(list(np.linalg.inv(assignment_matrices(data.calibration))))(found)
    found = np.maximum(found, 0)
    return found / found.sum()


def _projector_round(labels: Sequence[str]) -> LocalRound:
    """Each projector in its own circuit, of which one outcome is kept."""
    letters = letter_indices(labels, PROJECTOR_LETTERS)
    outcomes = (letters % 2) @ 2 ** np.arange(letters.shape[1])[::-1]

    def collect(counts: Counts) -> Dataset:
        assert isinstance(counts, np.ndarray)
        shots = setting_totals(counts)
        clicks = counts[np.arange(len(labels)), outcomes][:, None]
        measurement = projector_measurement(labels, weights=shots[:, None])
        return Dataset(measurement, clicks, "poisson", trials=int(shots.sum()))

    return LocalRound(labels, (PAULI_KETS.conj(),) * letters.shape[1], letters // 2, collect)
