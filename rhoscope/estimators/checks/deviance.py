"""Goodness of fit: the likelihood ratio against the saturated model."""

import math

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.rank import design_matrix
from rhoscope.estimators.likelihood import deviance_terms
from rhoscope.estimators.point.mle import MOST_STEPS, Maxima, maximise

_TOLERANCE = 0.02
"""Nats. The deviance fluctuates by 1 or more, so a finer fit would not change a test."""


def fitted_means(data: Dataset, tables: Array, maxima: Maxima) -> Array:
    probabilities = np.maximum(data.measurement.forward(maxima.rho), 0)
    if data.model == "multinomial":
        return probabilities * tables.sum(axis=2, keepdims=True)
    means = probabilities * maxima.flux[:, None, None]
    return means if data.background is None else means + data.background


def deviances(data: Dataset, tables: Array, iterations: int = MOST_STEPS) -> Array:
    """Each table's deviance from its own maximum-likelihood state."""
    maxima = maximise(
        data,
        tables,
        tolerance=max(_TOLERANCE, data.measurement.dim**2 / 1024),
        iterations=iterations,
    )
    return deviance_terms(tables, fitted_means(data, tables, maxima)).sum(axis=(1, 2))


def redundancy(data: Dataset) -> int | None:
    """The residual degrees of freedom: independent counts less the parameters they determine."""
    measurement, determined = data.informative, data.determined
    if determined is None:
        return None
    if data.model == "multinomial":
        response = measurement.response
        outcomes = measurement.outcomes if response is None else int(response.any(axis=1).sum())
        return len(measurement) * (outcomes - 1) - (determined - 1)
    weights = measurement.weights
    return (
        math.prod(measurement.shape) if weights is None else int((weights > 0).sum())
    ) - determined


def inconsistency(data: Dataset, means: Array) -> float | None:
    """Pearson's chi-square from the best matrix, physical or not; None if that is too expensive."""
    if data.table.size * data.measurement.dim**2 > 2**24:
        return None
    design = design_matrix(data.measurement).reshape(*data.table.shape, -1)
    if data.model == "multinomial":
        design = design * data.totals[:, None, None]
    sigma = np.sqrt(np.maximum(np.maximum(means, data.table), 1)).reshape(-1, 1)
    weighted, residuals = (
        design.reshape(len(sigma), -1) / sigma,
        (data.table - means).reshape(-1, 1) / sigma,
    )
    return float(np.square(residuals - weighted @ np.linalg.lstsq(weighted, residuals)[0]).sum())
