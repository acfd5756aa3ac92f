"""The form that every scheme takes.

The fidelity is a constant plus a weighted sum of terms. Each term is the mean, over the shots of
one setting, of a score that is 1 on average if the state is the target. A score is linear in each
qubit's sign: +1 for the outcome 0, and -1 for the outcome 1. So the readout is corrected by putting
in other signs, whose mean is the true one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from rhoscope.core.numerics.arrays import Array

Score = Callable[[Array, Array], tuple[Array, Array]]
"""From (shots, qubits) bits, and each qubit's signs for 0 and 1, to the score of each shot and its
derivative by each of the shot's signs. Qubits run left to right."""


class Term(NamedTuple):
    """`least` and `most` are what a shot can score without readout correction, or about that."""

    setting: str
    weight: float
    score: Score
    least: float
    most: float
    drawn: bool


class Scheme(ABC):
    """One target, split up.

    Attributes:
        bound: The greatest fidelity of a state without genuine multipartite entanglement; None if
            it is unknown, or if the target has no such entanglement itself.
    """

    name: ClassVar[str]
    width: int
    constant: float = 0.0
    bound: float | None = None

    @abstractmethod
    def choose(self, most: int | None, rng: np.random.Generator) -> tuple[list[str], bool]:
        """The words of all the terms, or else of `most` drawn at random; and whether drawn."""

    @abstractmethod
    def terms(self, words: Sequence[str], sampled: bool) -> list[Term]:
        """Raises `OtherTarget` if a word is not one of this target's."""

    def signature(self, words: Sequence[str]) -> float:
        """A number that differs for a target from which these words would be drawn otherwise."""
        return 0.0

    def variance(self, words: Sequence[str], sampled: bool) -> float:
        """About that of the fidelity from one shot, or at most."""
        return 1.0


class OtherTarget(Exception):
    """The settings were chosen for another state."""


USUAL_DRAWS = 100
"""Enough for the spread between the draws to be known, and for one short job."""


def signs_of(bits: Array, signs: Array) -> Array:
    return signs[np.arange(len(signs)), bits]


def product(factors: Array, slopes: Array) -> tuple[Array, Array]:
    """The product along each row, and its derivatives, given those of the factors."""
    ones = np.ones((len(factors), 1))
    before = np.cumprod(np.hstack([ones, factors]), axis=1)
    after = np.cumprod(np.hstack([ones, factors[:, :0:-1]]), axis=1)[:, ::-1]
    return before[:, -1], before[:, :-1] * after * slopes


def parity(support: Array, sign: float, bits: Array, signs: Array) -> tuple[Array, Array]:
    """The `Score` that is `sign` times the product of the signs of some qubits."""
    values, slopes = product(np.where(support, signs_of(bits, signs), 1), support)
    return sign * values, sign * slopes
