"""Point estimators on many marginals at once, each of which may have its own readout error."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.point.estimate import States
from rhoscope.estimators.point.linear import readout_corrected
from rhoscope.estimators.point.mle import maximise


class Fits(NamedTuple):
    """One matrix for each table; and, from an iterative fit, its gap and whether it converged."""

    rho: Array
    gap: Array | None = None
    converged: Array | None = None


Batch: TypeAlias = Callable[[Dataset, Array, Array | None], Fits]
"""From the experiment, its tables, and a (recorded, true) matrix for each table or None."""


class Method(NamedTuple):
    """A point estimator, as marginals use it."""

    name: str
    states: States
    batch: Batch
    physical: bool


def mle_batch(
    template: Dataset, tables: Array, readouts: Array | None, tolerance: float | None = None
) -> Fits:
    maxima = maximise(template, tables, readouts=readouts, tolerance=tolerance)
    return Fits(maxima.rho, maxima.gap, maxima.converged)


def readout_corrected_batch(
    states: States, template: Dataset, tables: Array, readouts: Array | None
) -> Fits:
    """For an estimator that starts from linear inversion, and so can take negative counts."""
    return Fits(states(template, readout_corrected(tables, readouts)))


def plain_batch(states: States, template: Dataset, tables: Array, readouts: Array | None) -> Fits:
    """For any estimator. With readout errors, each table is fitted with its own POVM."""
    if readouts is None:
        return Fits(states(template, tables))
    experiments = (
        Dataset(replace(template.measurement, response=readout), table)
        for table, readout in zip(tables, readouts, strict=True)
    )
    return Fits(np.concatenate([states(data, data.table[None]) for data in experiments]))
