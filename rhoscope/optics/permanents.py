"""Permanents of many small matrices at once, and the dual-rail state that they give."""

import numpy as np

from rhoscope.core.numerics.arrays import Array


def permanents(matrices: Array) -> Array:
    """Glynn's formula over the last two axes. The Walrus takes one matrix a call, which for
    thousands of 4 x 4 matrices costs more than the arithmetic."""
    size = matrices.shape[-1]
    signs = 1.0 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)
    sums = (matrices.reshape(-1, size) @ signs.T).reshape(*matrices.shape[:-1], -1)
    return sums.prod(axis=-2) @ signs.prod(axis=1) / len(signs)


def dual_rail_amplitudes(columns: Array) -> Array:
    """The unnormalised ket after keeping one photon in each pair of modes.

    `columns` is (..., modes, photons). Qubit q is modes 2 q (for 0) and 2 q + 1 (for 1).
    """
    qubits = np.arange(columns.shape[-1])
    modes = 2 * qubits + (np.arange(2 ** len(qubits))[:, None] >> qubits & 1)
    return permanents(columns[..., modes, :])
