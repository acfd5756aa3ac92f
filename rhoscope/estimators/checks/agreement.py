"""Checks of overlapping data that form nothing of size 2^n. Both hold their level by Bonferroni."""

from typing import NamedTuple

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.likelihood import deviance_terms
from rhoscope.estimators.marginals.tallies import (
    by_setting,
    marginal_readouts,
    marginal_tables,
    template_for,
)
from rhoscope.estimators.point.mle import maximise

_FEWEST_EXPECTED = 5
"""The usual least mean count at which the chi-square distribution can be trusted."""


class Worst(NamedTuple):
    """The most suspect marginal, its statistic, and its p-value allowing for all the others."""

    qubits: tuple[int, ...]
    statistic: float
    p_value: float


def _worst(subsets: list[list[int]], statistic: Array, freedom: Array) -> Worst | None:
    from scipy.special import chdtrc

    tested = freedom > 0
    if not tested.any():
        return None
    p_values = np.where(tested, chdtrc(np.maximum(freedom, 1), np.maximum(statistic, 0)), 2)
    row = int(np.lexsort((-statistic, p_values))[0])
    return Worst(
        tuple(subsets[row]), float(statistic[row]), min(1.0, float(p_values[row] * tested.sum()))
    )


def settings_agree(data: Dataset, subsets: Array) -> Worst | None:
    """Whether the settings that share a word on a qubit or a subset give it the same parity."""
    singles = np.unique(subsets)[:, None]
    statistic, freedom = np.concatenate([_parities(data, group) for group in (singles, subsets)], 1)
    return _worst(singles.tolist() + subsets.tolist(), statistic, freedom)


def _parities(data: Dataset, subsets: Array) -> Array:
    """Each subset's G statistic of homogeneity, and its degrees of freedom."""
    odd = np.bitwise_count(np.arange(2 ** subsets.shape[1])) % 2
    split = np.column_stack([1 - odd, odd])
    pooled, everyone = marginal_tables(data, subsets) @ split, np.arange(len(subsets))
    shares = pooled / np.maximum(pooled.sum(axis=2, keepdims=True), 1)
    statistic, used = np.zeros(len(subsets)), np.zeros(pooled.shape[:2])
    for words, tally in by_setting(data, subsets):
        seen = tally @ split
        means = shares[everyone, words] * seen.sum(axis=1, keepdims=True)
        enough = means.min(axis=1) >= _FEWEST_EXPECTED
        # Williams's correction, which keeps the far tail honest at small counts.
        williams = 1 + (1 / np.maximum(means, 1)).sum(axis=1) / 4
        statistic += enough * deviance_terms(seen, means).sum(axis=1) / williams
        used[everyone, words] += enough
    return np.array([statistic, np.maximum(used - 1, 0).sum(axis=1)])


def marginals_fit(data: Dataset, subsets: Array) -> Worst | None:
    """Whether each marginal's pooled counts fit some state.

    The best state fits at least as well as the true one, whose deviance has one degree of
    freedom per independent count. So the test is conservative, on the boundary too.
    """
    tables, readouts = marginal_tables(data, subsets), marginal_readouts(data, subsets)
    template = template_for(subsets.shape[1])
    means = template.measurement.forward(
        maximise(template, tables, readouts=readouts, tolerance=0.02).rho
    )
    means = means if readouts is None else means @ readouts.swapaxes(1, 2)
    totals = tables.sum(axis=2, keepdims=True)
    statistic = deviance_terms(tables, np.maximum(means, 0) * totals).sum(axis=(1, 2))
    if data.calibration is not None:
        # Calibration noise is shared by all of a word's shots, and adds to their variance.
        statistic /= 1 + totals.sum(axis=(1, 2)) / 3 / data.calibration.sum(axis=1).min()
    return _worst(
        subsets.tolist(), statistic, (totals > 0).sum(axis=(1, 2)) * (tables.shape[2] - 1)
    )
