"""The default prior, and the coordinates in which it is sampled."""

from __future__ import annotations

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array, trace
from rhoscope.estimators.bayes.posterior import CholeskyChart

_LEAST_TAIL = 1e-12
"""The spiked prior dies away below this weight, where rounding would swamp the eigenvalues."""


_START_TAIL = 0.3
"""The tail's coherences start at this share of their width, so that |U| starts near 1."""


class Spiked(CholeskyChart):
    """A prior with weight near pure states: one large eigenvalue, 1 - e, and a tail of weight e.

    The tail's shape is Hilbert-Schmidt, and e has the density e^(-1/2), times the repulsion
    prod_i (1 - lambda_i / lambda_1)^2 that keeps the largest eigenvalue the largest. A full
    Hilbert-Schmidt prior has e^((d - 1)^2 - 1) lambda_1^(2 (d - 1)) in place of e^(-1/2), so this
    is that prior reweighted by a function of lambda_1.

    Where e is poorly known, the tail's entries range over orders of magnitude together, which no
    fixed metric can follow. So all columns of T but the first are exp(s) U, with s one more
    coordinate. A normal density of log |U| takes up the redundancy, and does not affect W.
    """

    def __init__(self, data: Dataset, tables: Array, readouts: Array | None = None) -> None:
        super().__init__(data, tables, data.measurement.dim, readouts)
        in_tail = np.repeat(self._below % self.dim > 0, 2)
        self._tail = self.dim + np.flatnonzero(in_tail)
        weight = np.maximum(1 - np.linalg.eigvalsh(self.centre)[:, -1], _LEAST_TAIL)[:, None]
        # As wide as makes U normal if the tail is unresolved; else as narrow as its entries.
        unresolved = 1 / (np.sqrt(2) * (self.dim - 1))
        self._slack = np.minimum(super().scale[:, 0] / np.sqrt(weight), unresolved)

    @property
    def scale(self) -> Array:
        scale = np.repeat(super().scale, self.dim**2 + 1, axis=2)
        scale[..., np.r_[1 : self.dim, self._tail, -1]] = self._slack[..., None]
        return scale

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        positions = rng.standard_normal((len(self.totals), chains, self.dim**2 + 1)) * self.scale
        logs = np.log(self.spectrum[:, None, :]) / 2
        size = np.log(self.spectrum[:, None, 1:].sum(axis=-1, keepdims=True)) / 2
        positions[..., : self.dim] += np.concatenate([logs[..., :1], logs[..., 1:] - size], axis=-1)
        positions[..., self._tail] *= _START_TAIL
        positions[..., -1:] += size
        return positions

    def _plain(self, positions: Array) -> Array:
        """The coordinates of `CholeskyChart`."""
        plain, size = positions[..., :-1].copy(), np.clip(positions[..., -1:], -50, 10)
        plain[..., 1 : self.dim] += size
        plain[..., self._tail] *= np.exp(size)
        return plain

    def matrices(self, positions: Array) -> Array:
        return super().matrices(self._plain(positions))

    def density(self, positions: Array) -> tuple[Array, Array]:
        plain, size = self._plain(positions), np.clip(positions[..., -1], -50, 10)
        value, gradient = super().density(plain)
        diagonal, tail = slice(1, self.dim), self._tail
        along_size = gradient[..., diagonal].sum(axis=-1) + np.vecdot(
            gradient[..., tail], plain[..., tail]
        )
        gradient[..., tail] *= np.exp(size)[..., None]
        squares = np.exp(2 * np.minimum(positions[..., diagonal], 10))
        norm = squares.sum(axis=-1) + np.square(positions[..., tail]).sum(axis=-1) + 1e-300
        z_score = np.log(norm) / 2 / self._slack
        restoring = (z_score / self._slack / norm)[..., None]
        gradient[..., diagonal] -= restoring * squares
        gradient[..., tail] -= restoring * positions[..., tail]
        value += len(tail) * size - z_score**2 / 2
        return value, np.concatenate([gradient, (along_size + len(tail))[..., None]], axis=-1)

    def _reweighted(
        self, matrices: Array, value: Array, matrix_gradient: Array
    ) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(matrices)
        top, t = np.maximum(values[..., -1], 1e-300), trace(matrices) + 1e-300
        rest = np.maximum(values[..., :-1].sum(axis=-1), 1e-3 * _LEAST_TAIL * t)
        on_rest, on_top = 0.5 - (self.dim - 1) ** 2, -2 * (self.dim - 1)
        wall = _LEAST_TAIL * t / rest
        value = value + on_rest * np.log(rest / t) + on_top * np.log(top / t) - wall
        on_all = -(on_rest + on_top + wall) / t
        by_rest, by_top = on_all + (on_rest + wall) / rest, on_all + on_top / top
        leading = vectors[..., -1:] * vectors[..., None, :, -1].conj()
        gradient = by_rest[..., None, None] * (np.eye(self.dim) - leading)
        return value, matrix_gradient + gradient + by_top[..., None, None] * leading
