"""The biphoton frequency comb as a source (Lu et al., 2022)."""

import math
from dataclasses import replace

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.arrays import from_state
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.metrics import density_matrix
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import qudit_levels

DISPERSION = 2.06e-2
"""beta_2 of single-mode fibre, in ps^2 / m."""
SPACING = 2 * math.pi * 0.040
"""The 40 GHz between bins, in rad / ps."""
BLOCKED = 3
"""Bins removed on each side of the centre of the spectrum."""
LARGEST_DIM = 32


def comb_ket(dim: int, fibre: float = 20.0) -> Array:
    """sum_m exp(i beta_2 L spacing^2 (m + B)^2) |m, m> / sqrt(d), after `fibre` metres."""
    phases = DISPERSION * fibre * SPACING**2 * (np.arange(1, dim + 1) + BLOCKED) ** 2
    return np.diag(np.exp(1j * phases)).ravel() / math.sqrt(dim)


def comb_state(dim: int, car: float = 90.0, fibre: float = 20.0) -> Array:
    """The ket mixed with the white noise that gives this coincidences-to-accidentals ratio."""
    if not (2 <= dim <= LARGEST_DIM and car >= 1 and math.isfinite(fibre)):
        raise RhoscopeError(
            f"Cannot make a comb of {dim} bins at CAR {car:g}. Give 2 to {LARGEST_DIM} bins, "
            "a CAR of 1 or more, and a finite fibre length."
        )
    weight = 1.0 if math.isinf(car) else (car - 1) / (car - 1 + dim)
    return weight * density_matrix(comb_ket(dim, fibre)) + (1 - weight) * np.eye(dim**2) / dim**2


def qudit_pair(state: Array, name: str) -> Preparation:
    """A ket or matrix of two equal qudits, held in qubits."""
    dim = math.isqrt(len(state))
    levels = qudit_levels((dim, dim))
    padded = np.zeros((4 ** (dim - 1).bit_length(),) * state.ndim, complex)
    padded[np.ix_(*[levels] * state.ndim)] = state
    return replace(from_state(padded, name), solve=lambda: state, dims=(dim, dim))


def comb_preparation(name: str, dim: int, car: float, fibre: float) -> Preparation:
    return replace(qudit_pair(comb_state(dim, car, fibre), name), aim=comb_ket(dim, fibre))


def entanglement_dimension(dim: int, *, log_negativity: float = 0, fidelity: float = 0) -> int:
    """The Schmidt number that these lower bounds certify.

    Schmidt number k allows at most log2 k of log-negativity, and fidelity k / d to a maximally
    entangled state.
    """
    return int(np.clip(math.ceil(max(2**log_negativity, dim * fidelity) - 1e-9), 1, dim))
