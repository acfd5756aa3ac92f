"""Product bases worth considering, each as one Bloch vector a qubit: (bases, qubits, 3)."""

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import SIGMAS, all_pauli_settings

_SWEEPS = 2
"""One makes an outcome dark to a pure state. Many would bring every start to the same few."""
_TILT = 0.002
"""Radians. It brightens a dark outcome by a few in a million."""


def pauli_grid(qubits: int, rng: np.random.Generator) -> Array:
    """The Pauli settings, which GHZ, W and their like suit best. Each is tilted by a trifle, so
    that it counts as a new setting."""
    axes = np.eye(3)[all_pauli_settings(qubits)]
    axes += _TILT * rng.normal(size=axes.shape)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def rotated_grid(qubits: int, rng: np.random.Generator) -> Array:
    """The Pauli settings with each qubit's frame rotated at random, which suit any state."""
    frames = np.linalg.qr(rng.normal(size=(qubits, 3, 3)))[0]
    return frames[np.arange(qubits), all_pauli_settings(qubits)]


def dark_bases(rho: Array, readouts: Array, count: int, rng: np.random.Generator) -> Array:
    """Bases that each have an outcome which `rho` seldom gives, and so shows what else is there.

    From a random product ket, one qubit at a time is rotated to make it rarest. It is then given
    the outcome that the other is least often misread as. `readouts` is (qubits, recorded, true).
    """
    qubits = len(readouts)
    kets = rng.normal(size=(count, qubits, 2, 2)).view(complex)[..., 0]
    kets /= np.linalg.norm(kets, axis=2, keepdims=True)
    first, rows = np.arange(count) % qubits, np.arange(count)
    for step in range(_SWEEPS * qubits):
        free = (first + step) % qubits
        # Two product kets, with the free qubit in 0 and in 1.
        factors = np.repeat(kets[:, :, None, :], 2, axis=2)
        factors[rows, free] = np.eye(2)
        pair = np.ones((count, 2, 1))
        for factor in factors.swapaxes(0, 1):
            pair = (pair[..., :, None] * factor[..., None, :]).reshape(count, 2, -1)
        kets[rows, free] = np.linalg.eigh(pair.conj() @ rho @ pair.swapaxes(1, 2))[1][..., 0]
    axes = np.einsum("cqi,aij,cqj->cqa", kets.conj(), SIGMAS, kets).real
    return np.where((readouts[:, 1, 0] < readouts[:, 0, 1])[:, None], -axes, axes)
