"""What the Fisher information predicts: the infidelity at many shots, and the best allocation.

For a full-rank state the error of the MLE becomes Gaussian with covariance F^-1, and the
infidelity the quadratic form of the Bures metric. Readout calibration noise is left out.
"""

import numpy as np

from rhoscope.core.arrays import Array, dagger
from rhoscope.core.dataset import Dataset
from rhoscope.core.rank import design_matrix

LARGEST_DIM = 16
_LEAST_EIGENVALUE = 1e-6


def applies(rho: Array) -> bool:
    """Whether every state is small and far enough inside for the prediction to hold."""
    return rho.shape[-1] <= LARGEST_DIM and np.linalg.eigvalsh(rho).min() > _LEAST_EIGENVALUE


def _bures_metric(data: Dataset, rho: Array) -> Array:
    values, vectors = np.linalg.eigh(rho)
    basis = data.measurement.coordinates.matrix(np.eye(len(rho) ** 2)[1:])
    scaled = (
        dagger(vectors) @ basis @ vectors / np.sqrt(2 * np.add.outer(values, values))
    ).reshape(len(basis), -1)
    return (scaled @ dagger(scaled)).real


def _scores(data: Dataset, rho: Array) -> Array:
    """(settings, outcomes, parameters), whose outer products sum to one shot's information."""
    design = design_matrix(data.measurement).reshape(*data.measurement.shape, -1)
    return design[..., 1:] / np.sqrt(data.measurement.forward(rho))[..., None]


def _information(scores: Array, shots: Array) -> Array:
    weighted = (scores * np.sqrt(shots)[:, None, None]).reshape(-1, scores.shape[2])
    return weighted.T @ weighted


def infidelity_draws(data: Dataset, rho: Array, rng: np.random.Generator) -> Array | None:
    """Draws of the predicted infidelity of multinomial data; None if they are incomplete."""
    values, vectors = np.linalg.eigh(_information(_scores(data, rho), data.totals))
    if values[0] < 1e-10 * values[-1]:
        return None
    root = vectors / np.sqrt(values)
    return rng.chisquare(1, (2000, len(values))) @ np.linalg.eigvalsh(
        root.T @ _bures_metric(data, rho) @ root
    )


def allocation(data: Dataset, rho: Array, goal: float) -> Array:
    """Shares of mean 1 that minimise the mean infidelity, by the multiplicative algorithm.

    Eigenvalues far below the goal are not resolved at these budgets, so they are lifted to it.
    """
    smooth = (1 - 4 * goal) * rho + 4 * goal * np.eye(len(rho)) / len(rho) if goal < 0.25 else rho
    scores, metric = _scores(data, smooth), _bures_metric(data, smooth)
    shares = np.ones(len(scores))
    for _ in range(40):
        moved = scores @ np.linalg.inv(_information(scores, shares))
        shares = shares * np.sqrt(np.einsum("ska,ska->s", moved @ metric, moved))
        shares = np.maximum(shares / shares.mean(), 0.05)
    return shares / shares.mean()
