"""What the Fisher information predicts: the infidelity at many shots, and the best allocation.

For a full-rank state the error of the MLE becomes Gaussian with covariance F^-1, and the
infidelity the quadratic form of the Bures metric. Readout calibration noise is left out.
"""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.core.povm.rank import design_matrix
from rhoscope.estimators.design.bures import bures_metric

LARGEST_DIM = 16
"""The information is a dense matrix of dim^4 numbers."""
MANY_SHOTS = 2**16
"""A run of this many shots a circuit shows a protocol's settings and its readout well enough."""
_LEAST_EIGENVALUE = 1e-6
"""A smaller one would be resolved only by more shots than a comparison ever tries."""


def applies(rho: Array) -> bool:
    """Whether every state is small, and far enough from rank-deficient for the prediction."""
    return rho.shape[-1] <= LARGEST_DIM and np.linalg.eigvalsh(rho).min() > _LEAST_EIGENVALUE


def _scores(data: Dataset, rho: Array) -> Array:
    """(settings, outcomes, parameters), whose outer products sum to one shot's information."""
    design = design_matrix(data.measurement).reshape(*data.measurement.shape, -1)
    return design[..., 1:] / np.sqrt(data.measurement.forward(rho))[..., None]


def _information(scores: Array, shots: Array) -> Array:
    weighted = (scores * np.sqrt(shots)[:, None, None]).reshape(-1, scores.shape[2])
    return weighted.T @ weighted


def error_draws(data: Dataset, rho: Array, rng: np.random.Generator) -> Array | None:
    """Two rows of draws for multinomial data, or None if they are informationally incomplete: the
    predicted infidelity, and the multiple of the shots at which that error would leave the estimate
    positive semidefinite."""
    values, vectors = np.linalg.eigh(_information(_scores(data, rho), data.totals))
    if values[0] < 1e-10 * values[-1]:
        return None
    errors = rng.standard_normal((1000, len(values))) @ (vectors / np.sqrt(values)).T
    values, vectors = np.linalg.eigh(rho)
    whitener = vectors / np.sqrt(values)
    relative = (
        dagger(whitener)
        @ data.measurement.coordinates.matrix(np.pad(errors, ((0, 0), (1, 0))))
        @ whitener
    )
    return np.array(
        [
            np.vecdot(errors @ bures_metric(data.measurement, rho), errors),
            np.linalg.eigvalsh(relative)[:, 0] ** 2,
        ]
    )


def allocation(data: Dataset, rho: Array, goal: float) -> Array:
    """Shares of mean 1 that minimise the mean infidelity, by the multiplicative algorithm.

    Eigenvalues far below the goal are not resolved at these budgets, so they are lifted.
    """
    smooth = (1 - goal / 4) * rho + goal / 4 * np.eye(len(rho)) / len(rho)
    scores, metric = _scores(data, smooth), bures_metric(data.measurement, smooth)
    shares = np.ones(len(scores))
    for _ in range(40):
        moved = scores @ np.linalg.inv(_information(scores, shares))
        shares = shares * np.sqrt(np.einsum("ska,ska->s", moved @ metric, moved))
        shares = np.maximum(shares / shares.mean(), 0.05)
    return shares / shares.mean()
