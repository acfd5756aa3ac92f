"""The four overlap settings of HOM polarimetry, for thousands of states at once."""

import numpy as np

from rhoscope.circuits.swap_test import bell_probabilities, coincidence_outcomes
from rhoscope.optics.hom_settings import STOKES


def directions(count: int, rng: np.random.Generator) -> np.ndarray:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def sweep(stokes: np.ndarray, kind: str, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Coincidence frequencies (states, 4) for I, s1, s2, s3, drawn from the circuit's outcomes."""
    rho = (np.eye(2) + np.tensordot(stokes, STOKES, 1)) / 2
    if kind == "internal":
        values, vectors = np.linalg.eigh(rho)
        kets = (vectors * np.sqrt(np.abs(values))[:, None]).swapaxes(1, 2).reshape(-1, 4)
        rho = kets[:, :, None] * kets[:, None].conj()
    probabilities = []
    for pauli in (np.eye(2), *STOKES):
        flip = np.kron(np.eye(rho.shape[1] // 2), pauli)
        outcomes = bell_probabilities(rho, flip @ rho @ flip).reshape(len(rho), -1)
        probabilities.append(
            outcomes[:, coincidence_outcomes(outcomes.shape[1], "bell")].sum(axis=1)
        )
    return rng.binomial(shots, np.clip(np.transpose(probabilities), 0, 1)) / shots


def paper_error(stokes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Eq. 19."""
    return np.square((1 - stokes**2) / 2 - frequencies[:, :1] - frequencies[:, 1:]).sum(axis=1)
