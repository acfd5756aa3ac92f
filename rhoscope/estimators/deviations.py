"""Whether a pair's counts deviate from a model, in their readout-corrected Pauli expectations.

Each statistic is linear in the counts and, to first order, in the calibration's counts. Its p-value
is Chernoff's bound. That holds far out in the tail, where errors are rare and the normal
approximation fails.
"""

from typing import NamedTuple

import numpy as np

from rhoscope.core.numerics.arrays import Array

PAULI_STRINGS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
_STEP = 1e-6
_TILTS = np.geomspace(0.02, 60, 80)
"""Chernoff's parameter, in inverse standard errors. Any value gives a bound; the least is kept."""


class Deviation(NamedTuple):
    """The Bell fidelity as measured, its standard error, and the model's; then the test.

    `pauli_string` is the one whose expectation deviates most, or is empty if the fidelity does.
    """

    fidelity: float
    error: float
    model: float
    p_value: float
    pauli_string: str


def _weights(flip_rates: Array) -> Array:
    """(16, 9, 4) weights of the frequencies: for the fidelity to phi+, then for each Pauli string.

    `flip_rates` is (qubit, prepared): the readout error probability, for the left qubit and the
    right.
    """
    local_weights = np.zeros((2, 4, 3, 2))
    local_weights[:, 0] = 1 / 3
    for side, (up, down) in enumerate(flip_rates):
        signs = np.array([1.0, -1.0]) @ np.linalg.inv([[1 - up, down], [up, 1 - down]])
        local_weights[side, [1, 2, 3], [0, 1, 2]] = signs
    weights = np.einsum("pax,qby->pqabxy", *local_weights).reshape(16, 9, 4)
    weights[0] = (weights[0] + weights[5] - weights[10] + weights[15]) / 4
    return weights


def _means(frequencies: Array, flip_rates: Array) -> Array:
    return np.tensordot(_weights(flip_rates), frequencies, 2)


def _linearised(probabilities: Array, flip_rates: Array, rates: Array) -> tuple[Array, Array]:
    """Weights (16, 13, 4) and probabilities (13, 4): nine settings, then four calibrations."""
    weights, outcome_probabilities = np.zeros((16, 13, 4)), np.zeros((13, 4))
    weights[:, :9], outcome_probabilities[:9] = _weights(flip_rates), probabilities
    for index, nudge in enumerate(_STEP * np.eye(4).reshape(4, 2, 2), start=9):
        weights[:, index, 0] = (
            _means(probabilities, flip_rates + nudge) - _means(probabilities, flip_rates)
        ) / _STEP
    outcome_probabilities[9:, 0], outcome_probabilities[9:, 1] = rates.ravel(), 1 - rates.ravel()
    return weights - (weights * outcome_probabilities).sum(
        axis=2, keepdims=True
    ), outcome_probabilities


def _variance(weights: Array, probabilities: Array, shots: Array) -> Array:
    return ((weights**2 * probabilities).sum(axis=2) / shots).sum(axis=1)


def deviation(table: Array, calibration: Array, probabilities: Array, readout: Array) -> Deviation:
    """Compare a (9, 4) table and its (qubit, recorded, prepared) calibration with the model's."""
    totals, prepared = table.sum(axis=1), calibration.sum(axis=1)
    mistakes = calibration[:, [1, 0], [0, 1]]
    flip_rates, rates = mistakes / prepared, (mistakes + 1) / (prepared + 2)
    shots = np.r_[totals, prepared.ravel()]
    observed, expected = (
        _means(table / totals[:, None], flip_rates),
        _means(probabilities, readout[:, [1, 0], [0, 1]]),
    )
    # What the model's state would give under the readout that was measured.
    changes = (calibration / prepared[:, None]) @ np.linalg.inv(readout)
    null = np.maximum(probabilities @ np.kron(*changes).T, 1e-12)
    weights, outcome_probabilities = _linearised(
        null / null.sum(axis=1, keepdims=True), flip_rates, rates
    )
    deviations = observed - expected
    tilts = (
        np.sign(deviations)
        / np.sqrt(_variance(weights, outcome_probabilities, shots))
        * _TILTS[:, None]
    )
    exponents = np.minimum(tilts[..., None, None] * weights / shots[:, None], 600)
    cumulants = np.log((np.exp(exponents) * outcome_probabilities).sum(axis=3)) @ shots
    p_values = 2 * np.exp((cumulants - tilts * deviations).min(axis=0))
    # The fidelity has half of the false-alarm rate, and the Pauli strings share the rest.
    shared = p_values * np.r_[2, [2 * len(PAULI_STRINGS)] * len(PAULI_STRINGS)]
    worst = 0 if shared[0] < 1e-12 else int(shared.argmin())
    smoothed = (table + 1) / (totals[:, None] + 4)
    error = np.sqrt(_variance(*_linearised(smoothed, flip_rates, rates), shots)[0])
    p_value = min(1.0, float(shared.min()))
    return Deviation(
        float(observed[0]), float(error), float(expected[0]), p_value, ["", *PAULI_STRINGS][worst]
    )
