"""What the driver asks of a sampler."""

from typing import Protocol, TypeAlias

import numpy as np

from rhoscope.core.numerics.arrays import Array

Tuning: TypeAlias = dict[str, Array]
"""A sampler's step sizes and metric; plain arrays, so that a run can be saved."""


class Kernel(Protocol):
    """A Markov transition that tunes itself between segments of steps, never within one."""

    @property
    def warm_up(self) -> tuple[int, ...]:
        """Lengths of the warm-up segments, whose draws are discarded."""

    @property
    def discard(self) -> float:
        """The burn-in: the fraction of the later draws to discard, oldest first."""

    def start(self, positions: Array) -> Tuning: ...

    def advance(
        self,
        positions: Array,
        tuning: Tuning,
        draws: int,
        thin: int,
        rng: np.random.Generator,
        *,
        warming: bool,
    ) -> tuple[Array, Tuning]:
        """Return (groups, chains, draws, parameters), and records with chains on axis 1."""

    def tune(self, tuning: Tuning, draws: Array, records: Tuning, segment: int) -> Tuning:
        """The tuning for the segment after number `segment`."""
