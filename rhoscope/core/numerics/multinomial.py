"""Multinomial counts for many repeats of a table of probabilities."""

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.support.threads import on_all_cores

_LARGE_TABLE = 2**18
"""The number of outcomes from which each repeat gets its own random stream, and so a core."""
_SHOTS_AT_ONCE = 2**15
"""Few enough to stay in cache."""


def multinomial_tables(
    shots: Array, probabilities: Array, repeats: int, rng: np.random.Generator
) -> Array:
    """(repeats, settings, outcomes) counts. `probabilities` has one table, or one for each."""
    if probabilities[0].size < _LARGE_TABLE:
        return rng.multinomial(shots, probabilities, (repeats, len(shots)))
    tables = np.empty((repeats, *probabilities.shape[1:]), np.int64)
    seeds = rng.integers(2**63, size=repeats)
    # NumPy draws outcome by outcome, which is the slower way when most of them get no shot.
    sparse = shots.sum() < probabilities[0].size
    distributions = probabilities.cumsum(axis=-1) if sparse else probabilities

    def draw(repeat: int) -> None:
        stream, own = (
            np.random.default_rng(seeds[repeat]),
            distributions[repeat % len(distributions)],
        )
        if not sparse:
            tables[repeat] = stream.multinomial(shots, own)
            return
        step = max(1, int(_SHOTS_AT_ONCE // max(shots.mean(), 1)))
        for start in range(0, len(shots), step):
            rows = slice(start, start + step)
            tables[repeat, rows] = _shot_by_shot(shots[rows], own[rows], stream)

    on_all_cores(draw, range(repeats))
    return tables


def _shot_by_shot(shots: Array, cumulative: Array, rng: np.random.Generator) -> Array:
    """Each shot bisects its setting's cumulative probabilities for a uniform number."""
    settings, outcomes = cumulative.shape
    uniform = rng.random(shots.sum()) * np.repeat(cumulative[:, -1], shots)
    places, flat = np.repeat(np.arange(settings) * outcomes, shots), cumulative.ravel()
    candidates = outcomes
    while candidates > 1:
        half = candidates // 2
        places += half * (flat[half - 1 :].take(places) <= uniform)
        candidates -= half
    return np.bincount(places, minlength=flat.size).reshape(settings, outcomes)
