"""`core.coordinates.Coordinates` for one matrix of qubits, by the Walsh-Hadamard transform.

A Pauli string is P = i^k X^x Z^z, where the bits of x and z mark qubits and k counts the Ys. So

    tr(P rho) = i^k sum_j (-1)^(z . j) rho[j, j xor x],

which for each x is a transform from j to z.
"""

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.compiled.jit import compiled, inlined


class PauliCoordinates:
    """For batches of one, in the precision that is passed."""

    def __init__(self, qubits: int) -> None:
        numbers = np.arange(2**qubits)
        self._ones = np.bitwise_count(numbers)
        self._spread = (numbers[:, None] >> np.arange(qubits) & 1) @ 4 ** np.arange(qubits)
        self._phases = 1j ** np.arange(qubits + 1) / 2 ** (qubits / 2)

    def of(self, matrices: Array) -> Array:
        matrix = np.ascontiguousarray(matrices[0], np.result_type(matrices, np.complex64))
        coordinates = np.empty(matrix.size, matrix.real.dtype)
        _to_coordinates(matrix, coordinates, self._spread, self._by_ys(matrix.dtype))
        return coordinates[None]

    def matrix(self, coordinates: Array) -> Array:
        dim = len(self._spread)
        matrix = np.empty((dim, dim), np.result_type(coordinates, np.complex64))
        _to_matrix(matrix, coordinates[0], self._spread, self._by_ys(matrix.dtype))
        return matrix[None]

    def _by_ys(self, dtype: np.dtype) -> Array:
        """i^k over the root of the dimension, for each value of x & z."""
        return self._phases.astype(dtype)[self._ones]


@inlined
def _place(spread: Array, x: int, z: int) -> np.uint64:
    """Each qubit gives two bits, in the order I, X, Y, Z."""
    return np.uint64(2 * spread[z] + spread[x ^ z])


@inlined
def _add_and_subtract(low: Array, high: Array) -> None:
    for index in range(len(low)):
        a, b = low[index], high[index]
        low[index], high[index] = a + b, a - b


@inlined
def _transform(rows: Array) -> None:
    """Row z becomes the sum of (-1)^(z . j) times row j, one bit of j at a time."""
    flat, half = rows.reshape(-1), rows.shape[1]
    while half < len(flat):
        for start in range(0, len(flat), 2 * half):
            _add_and_subtract(flat[start : start + half], flat[start + half : start + 2 * half])
        half *= 2


@compiled
def _to_coordinates(matrix: Array, coordinates: Array, spread: Array, phases: Array) -> None:
    dim, work = np.uint64(len(matrix)), np.empty_like(matrix)
    for j in range(dim):
        for x in range(dim):
            work[j, x] = matrix[j, j ^ x]
    _transform(work.view(coordinates.dtype))
    for z in range(dim):
        for x in range(dim):
            coordinates[_place(spread, x, z)] = (phases[x & z] * work[z, x]).real


@compiled
def _to_matrix(matrix: Array, coordinates: Array, spread: Array, phases: Array) -> None:
    dim = np.uint64(len(matrix))
    for z in range(dim):
        for x in range(dim):
            matrix[z, x] = phases[x & z].conjugate() * coordinates[_place(spread, x, z)]
    _transform(matrix.view(coordinates.dtype))
    for j in range(dim):
        row = matrix[j].copy()
        for x in range(dim):
            matrix[j, j ^ x] = row[x]
