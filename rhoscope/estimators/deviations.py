"""Whether a pair's counts depart from a model, in their readout-corrected Pauli expectations.

Each statistic is linear in the counts and, to first order, in the calibration's counts. Its p-value
is Chernoff's bound. That holds far out in the tail, where errors are rare and a normal law fails.
"""

from typing import NamedTuple

import numpy as np

from rhoscope.core.numerics.arrays import Array

WORDS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
_STEP = 1e-6
_TILTS = np.geomspace(0.02, 60, 80)
"""Chernoff's parameter, in inverse standard errors. Any value gives a bound; the least is kept."""


class Deviation(NamedTuple):
    """The Bell fidelity as measured, its standard error, and the model's; then the test.

    `word` names the expectation that departs most, or is empty if the fidelity does.
    """

    fidelity: float
    error: float
    model: float
    p_value: float
    word: str


def _weights(wrong: Array) -> Array:
    """(16, 9, 4) weights of the frequencies: for the fidelity to phi+, then for each word.

    `wrong` is (qubit, prepared): the chance of the other bit, for the left qubit and the right.
    """
    letters = np.zeros((2, 4, 3, 2))
    letters[:, 0] = 1 / 3
    for side, (up, down) in enumerate(wrong):
        signs = np.array([1.0, -1.0]) @ np.linalg.inv([[1 - up, down], [up, 1 - down]])
        letters[side, [1, 2, 3], [0, 1, 2]] = signs
    words = np.einsum("pax,qby->pqabxy", *letters).reshape(16, 9, 4)
    words[0] = (words[0] + words[5] - words[10] + words[15]) / 4
    return words


def _means(frequencies: Array, wrong: Array) -> Array:
    return np.tensordot(_weights(wrong), frequencies, 2)


def _linearised(chances: Array, wrong: Array, rates: Array) -> tuple[Array, Array]:
    """Weights (16, 13, 4) and chances (13, 4): nine settings, then four calibration counts."""
    weights, every = np.zeros((16, 13, 4)), np.zeros((13, 4))
    weights[:, :9], every[:9] = _weights(wrong), chances
    for index, nudge in enumerate(_STEP * np.eye(4).reshape(4, 2, 2), start=9):
        weights[:, index, 0] = (_means(chances, wrong + nudge) - _means(chances, wrong)) / _STEP
    every[9:, 0], every[9:, 1] = rates.ravel(), 1 - rates.ravel()
    return weights - (weights * every).sum(axis=2, keepdims=True), every


def _variance(weights: Array, chances: Array, shots: Array) -> Array:
    return ((weights**2 * chances).sum(axis=2) / shots).sum(axis=1)


def deviation(table: Array, calibration: Array, chances: Array, readout: Array) -> Deviation:
    """Compare a (9, 4) table and its (qubit, recorded, prepared) calibration with the model's."""
    totals, prepared = table.sum(axis=1), calibration.sum(axis=1)
    mistakes = calibration[:, [1, 0], [0, 1]]
    wrong, rates = mistakes / prepared, (mistakes + 1) / (prepared + 2)
    shots = np.r_[totals, prepared.ravel()]
    seen, expected = (
        _means(table / totals[:, None], wrong),
        _means(chances, readout[:, [1, 0], [0, 1]]),
    )
    # What the model's state would give under the readout that was measured.
    changes = (calibration / prepared[:, None]) @ np.linalg.inv(readout)
    null = np.maximum(chances @ np.kron(*changes).T, 1e-12)
    weights, every = _linearised(null / null.sum(axis=1, keepdims=True), wrong, rates)
    gaps = seen - expected
    tilts = np.sign(gaps) / np.sqrt(_variance(weights, every, shots)) * _TILTS[:, None]
    exponents = np.minimum(tilts[..., None, None] * weights / shots[:, None], 600)
    cumulants = np.log((np.exp(exponents) * every).sum(axis=3)) @ shots
    p_values = 2 * np.exp((cumulants - tilts * gaps).min(axis=0))
    # The fidelity has half of the false-alarm rate, and the words share the rest.
    shared = p_values * np.r_[2, [2 * len(WORDS)] * len(WORDS)]
    worst = 0 if shared[0] < 1e-12 else int(shared.argmin())
    smoothed = (table + 1) / (totals[:, None] + 4)
    error = np.sqrt(_variance(*_linearised(smoothed, wrong, rates), shots)[0])
    p_value = min(1.0, float(shared.min()))
    return Deviation(float(seen[0]), float(error), float(expected[0]), p_value, ["", *WORDS][worst])
