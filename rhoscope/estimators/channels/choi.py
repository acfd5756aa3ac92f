"""Algebra on Choi matrices, with any leading batch axes; `size` is the input dimension."""

import numpy as np

from rhoscope.core.numerics.arrays import Array, dagger, from_spectrum
from rhoscope.core.numerics.coordinates import coordinates

_POLISHES = 4
"""Steps towards the nearest unitary. Each shrinks the error by about the channel's infidelity."""


def partial_trace(choi: Array, size: int) -> Array:
    """tr_out J, which is the identity for a trace-preserving map."""
    rest = choi.shape[-1] // size
    return np.einsum("...iaja->...ij", choi.reshape(*choi.shape[:-2], size, rest, size, rest))


def on_input(matrix: Array, choi: Array) -> Array:
    """(matrix x I) choi."""
    rows = choi.reshape(*choi.shape[:-2], matrix.shape[-1], -1)
    return (matrix.astype(choi.dtype) @ rows).reshape(choi.shape)


def sandwiched(matrix: Array, choi: Array) -> Array:
    """(matrix x I) choi (matrix x I), where both are Hermitian."""
    return on_input(matrix, dagger(on_input(matrix, choi)))


def add_on_input(choi: Array, matrix: Array) -> Array:
    """choi + matrix x I, in place."""
    size = matrix.shape[-1]
    blocks = choi.reshape(*choi.shape[:-2], size, choi.shape[-1] // size, size, -1)
    np.einsum("...iaja->...aij", blocks)[...] += matrix[..., None, :, :].astype(choi.dtype)
    return blocks.reshape(choi.shape)


def inverse_sqrt(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return from_spectrum(np.maximum(values, 1e-300) ** -0.5, vectors)


def trace_preserving(choi: Array, size: int) -> Array:
    """A positive matrix, rescaled on its input so that it is trace preserving."""
    scaled = sandwiched(inverse_sqrt(partial_trace(choi, size)), choi)
    return (scaled + dagger(scaled)) / 2


def nearest_channel(choi: Array, size: int, *, steps: int = 200) -> Array:
    """The completely positive, trace-preserving (CPTP) map nearest to one matrix, in Frobenius
    norm.

    That is the positive part of choi + Y x I, for the Y that makes it trace preserving; and that Y
    minimises a smooth convex function of only size^2 numbers.
    """
    from scipy.optimize import minimize

    chart, positive = coordinates((size,)), choi

    def dual(point: Array) -> tuple[float, Array]:
        nonlocal positive
        values, vectors = np.linalg.eigh(add_on_input(choi.copy(), shift := chart.matrix(point)))
        positive = from_spectrum(values[values > 0], vectors[:, values > 0])
        residual = partial_trace(positive, size) - np.eye(size)
        return float((values[values > 0] ** 2).sum() / 2 - np.trace(shift).real), chart.of(residual)

    settings = {"maxiter": steps, "gtol": 1e-7, "ftol": 1e-15}
    minimize(dual, np.zeros(size**2), jac=True, method="L-BFGS-B", options=settings)
    return trace_preserving(positive + 1e-13 * np.eye(len(choi)), size)


def transfer_matrix(choi: Array) -> Array:
    """R[i, j] = tr(P_i channel(P_j)) / d, with the Pauli strings in Qiskit's order."""
    qubits = (choi.shape[-1].bit_length() - 1) // 2
    size = 2**qubits
    blocks = choi.reshape(*choi.shape[:-2], size, size, size, size)
    transposed = blocks.swapaxes(-4, -2).reshape(choi.shape)  # The input enters transposed.
    means = coordinates((2,) * 2 * qubits).of(transposed)
    return means.reshape(*choi.shape[:-2], size**2, size**2).swapaxes(-1, -2)


def unitarity(choi: Array) -> Array:
    """The mean purity that pure traceless inputs keep (Wallman et al., New J. Phys. 17, 113020)."""
    block = transfer_matrix(choi)[..., 1:, 1:]
    return (block**2).sum(axis=(-2, -1)) / block.shape[-1]


def nearest_unitary(choi: Array, start: Array | None = None) -> Array:
    """The unitary of greatest process fidelity, searched from the leading Kraus operator."""
    size = round(choi.shape[-1] ** 0.5)
    ket = np.linalg.eigh(choi)[1][..., -1] if start is None else start.swapaxes(-1, -2).reshape(-1)
    for _ in range(_POLISHES):
        image = (choi @ ket[..., None]).reshape(*choi.shape[:-2], size, size)
        left, _, right = np.linalg.svd(image)
        ket = (left @ right).reshape(*choi.shape[:-2], -1)
    return (left @ right).swapaxes(-1, -2)
