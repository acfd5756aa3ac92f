"""Wave-plate analysers: light meets a half-wave plate, a quarter-wave plate, then a polariser."""

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import SIGMAS

ANGLES = {"X": (22.5, 0.0), "Y": (0.0, 45.0), "Z": (0.0, 0.0)}
"""(half-wave, quarter-wave) angles in degrees that transmit each basis's outcome 0."""
PROJECTOR_ANGLES = {
    **{label: ANGLES[basis] for label, basis in zip("DRH", "XYZ", strict=True)},
    "A": (-22.5, 0.0),
    "L": (0.0, -45.0),
    "V": (45.0, 0.0),
}
HALF, QUARTER = -1, -1j
"""The phase that each plate gives to V, relative to H, at angle zero."""


def plate(phase: complex, degrees: float) -> Array:
    """The Jones matrix of a plate rotated by this angle."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[c, -s], [s, c]])
    return rotation @ np.diag([1, phase]) @ rotation.T


def analyser(half: float, quarter: float, *, quarter_first: bool = False) -> Array:
    """The unitary before the polariser; the conjugate of its first row is the transmitted ket."""
    h, q = plate(HALF, half), plate(QUARTER, quarter)
    return h @ q if quarter_first else q @ h


def angles_for(axis: Array, *, quarter_first: bool = False) -> tuple[float, float]:
    """The (half-wave, quarter-wave) angles in degrees that transmit this Bloch vector."""
    x, y, z = axis
    orientation, ellipticity = np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))]) / 2
    quarter = orientation if quarter_first else ellipticity
    return float((orientation + ellipticity) / 2), float(quarter)


def axis_of(unitary: Array) -> Array:
    """The Bloch vector (x, y, z) of outcome 0, when `unitary` is followed by Z."""
    return np.einsum("i,aij,j->a", unitary[0], SIGMAS, unitary[0].conj()).real


def unitary_for(axis: Array) -> Array:
    """A unitary that, followed by Z, measures along this Bloch vector."""
    return np.linalg.eigh(np.tensordot(axis, SIGMAS, 1))[1][:, ::-1].conj().T
