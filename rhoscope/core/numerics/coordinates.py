"""Real coordinates of Hermitian matrices in a product basis, and Kronecker products of maps.

Each site has the orthonormal generalised Gell-Mann basis, identity first; for a qubit that is
(I, X, Y, Z) / sqrt(2). The leftmost site is the most significant index.
"""

import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from rhoscope.core.numerics.arrays import Array


@cache
def hermitian_basis(dim: int) -> Array:
    """The basis of one site, of shape (dim^2, dim, dim)."""
    basis = [np.eye(dim, dtype=complex) / math.sqrt(dim)]
    for j in range(1, dim):
        for i in range(j):
            unit = np.zeros((dim, dim), complex)
            unit[i, j] = math.sqrt(0.5)
            basis += [unit + unit.T, 1j * (unit.T - unit)]
        diagonal = np.r_[np.ones(j), -j, np.zeros(dim - j - 1)]
        basis.append(np.diag(diagonal / np.linalg.norm(diagonal)).astype(complex))
    return np.array(basis)


class Kronecker:
    """The Kronecker product of real matrices, applied without being formed."""

    def __init__(self, factors: Sequence[Array]) -> None:
        # Neighbours are fused while small: one 36 x 16 product beats two 6 x 4 ones.
        # Any odd one is left at the front, since the last factors make the blocks of a likelihood.
        self.factors = [factors[-1]]
        for factor in reversed(factors[:-1]):
            if self.factors[0].size * factor.size <= 36 * 16:
                self.factors[0] = _kron(factor, self.factors[0])
            else:
                self.factors.insert(0, factor)

    def __call__(self, vectors: Array) -> Array:
        """Multiply vectors of shape (..., columns)."""
        return _rotate_through(self.factors, vectors)

    def transposed(self, vectors: Array) -> Array:
        """Multiply vectors of shape (..., rows) by the transpose."""
        return _rotate_through([factor.T for factor in self.factors], vectors)


def _kron(left: Array, right: Array) -> Array:
    """`np.kron` of two matrices, in a fifth of its time when they are small."""
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(len(left) * len(right), -1)


def _rotate_through(factors: Sequence[Array], vectors: Array) -> Array:
    # Each product consumes the last axis and puts its result first, so all are plain GEMMs.
    batch = vectors.shape[:-1]
    if len(factors) == 1:
        return vectors @ factors[0].T.astype(vectors.dtype)
    for factor in reversed(factors):
        vectors = factor.astype(vectors.dtype, copy=False) @ vectors.reshape(-1, factor.shape[1]).T
    return np.ascontiguousarray(vectors.reshape(-1, math.prod(batch)).T).reshape(*batch, -1)


class Coordinates:
    """Converts between Hermitian matrices and their coordinates, in real arithmetic.

    A basis element with k imaginary factors is i^k times a real matrix Q, which is symmetric
    for even k and antisymmetric for odd k. Its coordinate is therefore
    (-1)^floor(k/2) <Q, Re rho + Im rho>.
    """

    def __init__(self, dims: tuple[int, ...]) -> None:
        self.dim = math.prod(dims)
        bases = [hermitian_basis(dim).reshape(dim**2, -1) for dim in dims]
        self._real = Kronecker([basis.real + basis.imag for basis in bases])
        imaginary = [basis.imag.any(axis=1).astype(np.int8) for basis in bases]
        self._sign = (1 - (reduce(np.add.outer, imaginary).ravel() & 2)).astype(np.int8)
        sites = len(dims)
        paired = [axis for site in range(sites) for axis in (site, site + sites)]
        self._order = np.arange(self.dim**2).reshape(dims * 2).transpose(paired).ravel()
        self._inverse = np.empty_like(self._order)
        self._inverse[self._order] = np.arange(self.dim**2)

    def of(self, matrices: Array) -> Array:
        """(..., dim, dim) Hermitian matrices -> (..., dim^2) coordinates."""
        mixed = (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)
        return self._real(mixed.take(self._order, axis=-1)) * self._sign

    def matrix(self, coordinates: Array) -> Array:
        """The inverse of `of`."""
        mixed = self._real.transposed(coordinates * self._sign).take(self._inverse, axis=-1)
        mixed = mixed.reshape(*mixed.shape[:-1], self.dim, self.dim) / 2
        result = np.empty(mixed.shape, np.result_type(mixed, np.complex64))
        np.add(mixed, mixed.swapaxes(-1, -2), out=result.real)
        np.subtract(mixed, mixed.swapaxes(-1, -2), out=result.imag)
        return result


@cache
def coordinates(dims: tuple[int, ...]) -> Coordinates:
    """The shared converter for sites of these dimensions."""
    return Coordinates(dims)
