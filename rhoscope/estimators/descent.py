"""Preconditioned L-BFGS on a factor of the state, for a batch of likelihoods at once.

sigma = R R^dagger keeps the state positive. The curvature along a column of R grows with that
column's weight, so the initial inverse Hessian is (R^dagger R + damping)^-1, applied from the
right. Each problem has its own step length and leaves the batch once it is certified. SciPy's
L-BFGS-B offers neither a preconditioner nor a batch.
"""

import numpy as np

from rhoscope.core.arrays import Array, dagger
from rhoscope.estimators.likelihood import Likelihood

_MEMORY = 8
_CHECK_EVERY = 5


def _dot(a: Array, b: Array) -> Array:
    """Real inner products of batched complex matrices, shaped to scale them."""
    real = a.real.dtype
    return np.vecdot(a.reshape(len(a), -1).view(real), b.reshape(len(b), -1).view(real))[
        :, None, None
    ]


def _direction(root: Array, slope: Array, history: list[tuple[Array, Array, Array]]) -> Array:
    dim = root.shape[-1]
    damping = max(0.3 / dim, 0.01)
    metric = np.linalg.inv(dagger(root) @ root + damping * np.eye(dim))
    direction, weights = -slope, []
    for step, change, scale in reversed(history):
        weights.append(scale * _dot(step, direction))
        direction -= weights[-1] * change
    size = np.full((len(root), 1, 1), 0.25 / dim)
    if history:
        _, change, scale = history[-1]
        curvature = scale * _dot(change, change @ metric)
        size = np.divide(1, curvature, out=size, where=curvature > 0)
    direction = size * (direction @ metric)
    for (step, change, scale), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - scale * _dot(change, direction)) * step
    return direction


def descend(
    likelihood: Likelihood, root: Array, tolerance: Array, iterations: int
) -> tuple[Array, Array]:
    """Minimise from the factors `root`; return each sigma and its certified gap."""

    def evaluate(root: Array) -> tuple[Array, Array, Array]:
        value, pull = likelihood.evaluate(root @ dagger(root))
        return value[:, None, None], pull, 2 * (root - pull @ root)

    solutions, gaps = np.empty_like(root), np.empty(len(root))
    active = np.arange(len(root))
    value, pull, slope = evaluate(root)
    length = np.ones_like(value)
    history: list[tuple[Array, Array, Array]] = []
    for iteration in range(1, iterations + 1):
        step = length * _direction(root, slope, history)
        new_value, new_pull, new_slope = evaluate(root + step)
        # Below the rounding error of f, the slope at the far end decides instead.
        descent, rounding = _dot(slope, step), 1e-14 * (1 + np.abs(value))
        good = (new_value <= value + 1e-4 * descent) | (
            (new_value <= value + rounding) & (_dot(new_slope, step) <= -0.9 * descent)
        )
        if good.any():
            change = new_slope - slope
            curvature = _dot(step, change)
            usable = good & (curvature > 1e-200)
            scale = np.divide(1, curvature, out=np.zeros_like(curvature), where=usable)
            history = [*history[1 - _MEMORY :], (step, change * usable, scale)]
            root, value = root + good * step, np.where(good, new_value, value)
            pull, slope = np.where(good, new_pull, pull), np.where(good, new_slope, slope)
        length = np.where(good, np.minimum(4 * length, 1), length / 4)
        if iteration % _CHECK_EVERY and iteration < iterations:
            continue
        solutions[active] = sigma = root @ dagger(root)
        gaps[active] = likelihood.gap(sigma, pull)
        keep = (gaps[active] > tolerance[active]) & (length[:, 0, 0] > 1e-12)
        if not keep.any():
            break
        if not keep.all():
            likelihood = likelihood.subset(keep)
            active, root, value, pull, slope, length = (
                array[keep] for array in (active, root, value, pull, slope, length)
            )
            history = [(s[keep], y[keep], scale[keep]) for s, y, scale in history]
    return solutions, gaps
