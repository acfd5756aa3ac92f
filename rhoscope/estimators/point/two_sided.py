"""A closer inverse Hessian for the last steps of one large fit.

Near the solution, moving a column of the factor T of weight w along an eigenvector of G with
eigenvalue g has a curvature of about w + (1 - g). The usual L-BFGS preconditioner puts one constant
in place of 1 - g. But at the edge of the state's support both terms are far below that constant.
Those directions then creep, and they are the ones that the certificate waits for.
"""

import numpy as np

from rhoscope.core.numerics.arrays import Array, dagger

_LEAST_CURVATURE = 0.03
"""Over the dimension. It keeps a step finite where both terms vanish."""
_SMALL_WEIGHT, _LEAST_FLOOR = 0.05, 0.02
"""Eigenvalues under the first are the state's noise floor, and must sum to the second."""


def has_noise_floor(factor: Array) -> bool:
    """Whether the state of this factor T has a noise floor.

    Without one, rare outcomes set the curvature instead, and the usual metric does better.
    """
    weights = np.linalg.eigvalsh(dagger(factor) @ factor)
    return bool(weights[weights < _SMALL_WEIGHT].sum() > _LEAST_FLOOR)


class TwoSidedMetric:
    """Made from G and T of one problem. Single precision is enough to choose a direction."""

    def __init__(self, r_operator: Array, factor: Array) -> None:
        values, vectors = np.linalg.eigh(r_operator)
        self._slack = np.abs(1 - values) + _LEAST_CURVATURE / len(values)
        self._left = vectors.astype(np.complex64)
        self.follow(factor)

    def follow(self, factor: Array) -> None:
        """Take a new T. G changes more slowly, and costs more to diagonalise."""
        weights, vectors = np.linalg.eigh(dagger(factor) @ factor)
        self._right = vectors.astype(np.complex64)
        self._curvatures = (self._slack[:, None] + np.abs(weights)).astype(np.float32)

    def __call__(self, gradient: Array) -> Array:
        rotated = dagger(dagger(gradient @ self._right) @ self._left)
        return self._left @ (rotated / self._curvatures) @ dagger(self._right)
