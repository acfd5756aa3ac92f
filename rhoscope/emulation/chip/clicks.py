"""Click statistics of imperfect single photons, from permanents.

For photons with Gram matrix S, the probability that none is detected by a set of detectors is
perm(S * H), where H = I - T^dagger D T on the input modes and D holds the set's efficiencies
(Shchesnovich, Physical Review A 91, 013844). Inclusion-exclusion gives any click pattern.
"""

import math
from dataclasses import dataclass

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import Kronecker
from rhoscope.optics.permanents import permanents


@dataclass(frozen=True)
class Source:
    """Each input holds no photon, one, or one plus a fully distinguishable one.

    Attributes:
        overlap: |<a|b>|^2 of the photons of two inputs.
        g2: 2 p2 / (p1 + 2 p2)^2.
        brightness: p1 + p2.
    """

    overlap: float
    g2: float
    brightness: float

    @property
    def doubles(self) -> float:
        """The two-photon probability p2."""
        product = self.g2 * self.brightness
        if product > 0.5:
            raise RhoscopeError("No source has this g2 at this brightness. Lower one of them.")
        return product * self.brightness / (1 - product + math.sqrt(1 - 2 * product))


def no_click_probability(columns: Array, watched: Array, source: Source) -> Array:
    """The probability that no watched detector is hit: (..., sets).

    `columns` is (..., modes, photons); `watched` is (sets, modes) of efficiencies, 0 if unwatched.
    """
    count = columns.shape[-1]
    products = (columns.conj()[..., None] * columns[..., None, :]).reshape(*columns.shape[:-1], -1)
    missed = np.eye(count) - (watched @ products).reshape(*columns.shape[:-2], -1, count, count)
    alone = np.diagonal(missed, axis1=-2, axis2=-1).real
    present = source.brightness - source.doubles * (1 - alone)
    gram = np.where(np.eye(count), 1, math.sqrt(source.overlap))
    return permanents(
        present[..., None] * gram * missed + (1 - source.brightness) * np.eye(count)
    ).real


def one_click_each(columns: Array, efficiencies: Array, dark: float, source: Source) -> Array:
    """The probability per pulse of each outcome with exactly one click in every pair of modes.

    `columns` is (settings, modes, photons). Modes beyond the pairs have no detector.
    """
    qubits = columns.shape[-1]
    # Each pair is in one of three states: only rail 0 may click, only rail 1 may, or neither.
    states = np.indices((3,) * qubits).reshape(qubits, -1).T[:, ::-1]
    silent = np.array([[0, 1], [1, 0], [1, 1]])[states].reshape(len(states), -1)
    no_dark_count = (1 - dark) ** silent.sum(axis=1)
    watched, step = silent * efficiencies[: 2 * qubits], max(1, 2**19 // (6**qubits * qubits))
    probabilities = [
        no_click_probability(columns[start : start + step, : 2 * qubits], watched, source)
        * no_dark_count
        for start in range(0, len(columns), step)
    ]
    clicked = Kronecker([np.array([[1.0, 0, -1], [0, 1, -1]])] * qubits)
    return np.maximum(clicked(np.concatenate(probabilities)), 0)
