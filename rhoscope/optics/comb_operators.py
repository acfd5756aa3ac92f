"""The POVM elements of a pulse shaper followed by a modulator (Lu et al., Eqs. 4 and 5).

They live here because both the comb protocol and the reader of its files need them.
"""

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import projectors


def mixers(indices: Array, phases: Array, *, idler: bool = False) -> Array:
    """V[m, k] = J_(m-k)(index) exp(i phase_k) for each setting; J_(k-m) for the idler."""
    from scipy.special import jv

    bins = np.arange(phases.shape[1])
    orders = np.subtract.outer(bins, bins) * (-1 if idler else 1)
    return jv(orders, indices[:, None, None]) * np.exp(1j * phases)[:, None, :]


def comb_measurement(
    indices: Array, signal: Array, idler: Array, weights: Array | None = None
) -> Measurement:
    """The signal (left) and idler grid of each setting. Photons scatter out, so it is lossy."""
    names = tuple(f"r{number + 1}" for number in range(len(indices)))
    both = (mixers(indices, signal), mixers(indices, idler, idler=True))
    sites = tuple(Site(names, projectors(matrices.conj())) for matrices in both)
    return Measurement(sites, np.arange(len(indices))[:, None].repeat(2, axis=1), weights)
