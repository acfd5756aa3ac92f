"""Photon pairs from a quantum dot's cascade (Hudson et al., Physical Review Letters 99, 266802)."""

import math

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array

HBAR = 658.2119569
"""In micro-eV ps."""


def quantum_dot_state(
    splitting: float, *, fraction: float = 0.945, lifetime: float = 93.0, scattering: float = 1e6
) -> Array:
    """The polarisation state. The defaults match the purities measured by Freund et al.

    Args:
        splitting: The fine-structure splitting in micro-eV.
        fraction: The share of pairs that come from the dot.
        lifetime: The exciton's lifetime in ps.
        scattering: The spin-scattering time, and the cross-dephasing time, in ps.
    """
    if not math.isfinite(splitting):
        raise RhoscopeError(f"The splitting is {splitting}. Give a number of micro-eV.")
    kept, coherent = (1 / (1 + count * lifetime / scattering) for count in (1, 2))
    rho = np.diag(1 + fraction * kept * np.array([1, -1, -1, 1], complex))
    rho[3, 0] = 2 * fraction * coherent / (1 - 1j * coherent * splitting * lifetime / HBAR)
    rho[0, 3] = rho[3, 0].conjugate()
    return rho / 4
