"""What L-BFGS remembers of the curvature, for a batch of problems.

This is the compact form of Byrd, Nocedal and Schnabel, Math. Program. 63, 129 (1994). Let the rows
of S be the last steps and those of Y the changes of gradient that they made. Let U be the upper
triangle of S Y^T, and D its diagonal. From a first inverse Hessian H, a gradient g gives the
direction

    a = U^-1 S g,    r = H (g - Y^T a),    direction = -r - S^T U^-T (D a - Y r).

It equals the usual two loops over the steps, in a few matrix products.
"""

from collections.abc import Callable

import numpy as np

from rhoscope.core.numerics.arrays import Array

_LEAST_CURVATURE = {"float32": 1e-30, "float64": 1e-200}
"""Below this its inverse could overflow."""


class Memory:
    """The last `size` steps of each problem. A new one takes the place of the oldest.

    Vectors are rows, (batch, length).
    """

    def __init__(self, batch: int, size: int, length: int, dtype: type) -> None:
        self._steps: Array = np.zeros((batch, size, length), dtype)
        self._changes: Array = np.zeros((batch, size, length), dtype)
        self._curvatures: Array = np.zeros((batch, 1, size), dtype)
        self._inverse: Array = np.zeros((batch, size, size), dtype)
        self._least = _LEAST_CURVATURE[self._steps.dtype.name]
        self._newest = 0

    def add(self, step: Array, change: Array, curvature: Array) -> None:
        """`curvature` is step . change. Where it is not positive, the step counts for nothing."""
        slot = self._newest = (self._newest + 1) % self._steps.shape[1]
        usable = curvature > self._least
        scale = usable / np.maximum(curvature, self._least)
        self._steps[:, slot], self._changes[:, slot] = step, change
        self._curvatures[:, 0, slot] = curvature * usable
        # U loses its first row and column, and gains a last. So does its inverse.
        self._inverse[:, slot] = 0
        column = self._inverse @ (self._steps @ self._changes[:, slot, :, None])
        column[:, slot] = -1
        self._inverse[:, :, slot] = column[:, :, 0] * -scale[:, None]

    def direction(self, gradient: Array, metric: Callable[[Array], Array], first: float) -> Array:
        """H is `metric`, scaled to the newest curvature; or by `first` if there is none."""
        change, curvature = self._changes[:, self._newest], self._curvatures[:, 0, self._newest]
        bend = np.vecdot(change, metric(change))
        size = np.full(len(gradient), first, bend.dtype)
        np.divide(curvature, bend, out=size, where=np.minimum(curvature, bend) > 0)
        gradient = gradient.astype(self._steps.dtype, copy=False)
        weights = (self._inverse @ (self._steps @ gradient[:, :, None])).mT
        plain = metric(gradient - (weights @ self._changes)[:, 0])
        plain *= -size[:, None]
        rest = self._curvatures * weights + plain[:, None] @ self._changes.mT
        plain -= (rest @ self._inverse @ self._steps)[:, 0]
        return plain

    def keep(self, problems: Array) -> None:
        self._steps, self._changes = self._steps[problems], self._changes[problems]
        self._curvatures, self._inverse = self._curvatures[problems], self._inverse[problems]

    def carry_over(self, move: Callable[[Array], Array]) -> None:
        """Take the steps of a lone problem to new variables, by a map of rows."""
        self._steps = move(self._steps[0])[None]
        self._changes = move(self._changes[0])[None]
        # The steps' products have changed a little, and U must stay theirs.
        size = self._steps.shape[1]
        oldest_first = np.roll(np.arange(size), -self._newest - 1)
        products = (self._steps[0] @ self._changes[0].T).astype(float)
        usable = (self._curvatures[0, 0] > 0) & (products.diagonal() > self._least)
        kept = np.ix_(*[oldest_first[usable[oldest_first]]] * 2)
        self._curvatures[0, 0] = products.diagonal() * usable
        self._inverse[:] = 0
        self._inverse[0][kept] = np.linalg.inv(np.triu(products[kept]))
