"""Interferometers that prepare a dual-rail state when one photon is found in each pair of modes."""

from dataclasses import dataclass

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.metrics import reduced_state
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.optics.permanents import dual_rail_amplitudes

LEAST_FIDELITY = 0.999
"""A mesh that does worse than this prepares another state, and is refused."""
_LARGEST_SEARCH = 4
"""Qubits. The search takes numerical derivatives of 2^n permanents."""


@dataclass(frozen=True, eq=False)
class Recipe:
    """An interferometer, its input modes, and how well it does without noise."""

    unitary: Array
    inputs: tuple[int, ...]
    fidelity: float
    success: float


def _quality(columns: Array, ket: Array) -> tuple[Array, Array]:
    """Fidelity and success probability."""
    amplitudes = dual_rail_amplitudes(columns)
    success = (np.abs(amplitudes) ** 2).sum(axis=-1)
    return np.abs(amplitudes @ ket.conj()) ** 2 / np.maximum(success, 1e-300), success


def _ring(qubits: int) -> Array:
    """GHZ: photon k splits between rail 0 of qubit k and rail 1 of the next."""
    columns = np.zeros((2 * qubits, qubits), complex)
    for k in range(qubits):
        columns[[2 * k, (2 * k + 3) % (2 * qubits)], k] = np.sqrt(0.5)
    return columns


def _w3() -> Array:
    fourier = np.fft.ifft(np.eye(3), norm="ortho")
    columns = np.zeros((6, 3), complex)
    columns[0::2, :2], columns[1::2, 2] = fourier[:, :2], fourier[:, 2]
    return columns


def _known(ket: Array) -> list[Array]:
    """Constructions that may give this ket: product, GHZ, W3, and any Bell state."""
    qubits = len(ket).bit_length() - 1
    product = np.zeros((2 * qubits, qubits), complex)
    for q in range(qubits):
        product[2 * q : 2 * q + 2, q] = np.linalg.eigh(reduced_state(ket, [q]))[1][:, -1]
    candidates = [product, _ring(qubits)]
    if qubits == 2:
        left, _, right = np.linalg.svd(ket.reshape(2, 2))
        candidates.append(np.vstack([candidates[1][:2], left @ right @ candidates[1][2:]]))
    if qubits == 3:
        columns = _w3()
        columns[1::2] *= np.sign(dual_rail_amplitudes(columns)[[1, 2, 4]]).conj()[:, None]
        candidates.append(columns)
    return candidates


def _search(ket: Array, modes: int) -> Array:
    """The isometry of highest success among those that reach the state, else the nearest."""
    from scipy.optimize import minimize

    qubits, rng = len(ket).bit_length() - 1, np.random.default_rng(0)
    size = 2 * modes * qubits
    shifts = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def isometry(x: Array) -> Array:
        q, r = np.linalg.qr(x.view(complex).reshape(*x.shape[:-1], modes, qubits))
        return q * np.sign(np.diagonal(r, axis1=-2, axis2=-1))[..., None, :]

    def cost(x: Array, weight: float) -> tuple[float, Array]:
        fidelity, success = _quality(isometry(x + shifts), ket)
        values = -np.log(fidelity + 1e-300) - np.log(success + 1e-300) / weight
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / 2e-6

    candidates = []
    for _ in range(6):
        x = rng.normal(size=size)
        for weight in (10, 100, 3000):
            options = {"maxiter": 150, "ftol": 1e-12}
            x = minimize(cost, x, (weight,), jac=True, method="L-BFGS-B", options=options).x
        fidelity, success = map(float, _quality(isometry(x), ket))
        candidates.append((min(fidelity, LEAST_FIDELITY), success, isometry(x)))
        if len(candidates) >= 2 and max(entry[0] for entry in candidates) >= LEAST_FIDELITY:
            break
    return max(candidates, key=lambda entry: entry[:2])[2]


def recipe_for(preparation: Preparation, modes: int) -> Recipe:
    """How a chip of this many modes prepares the state; an error if it cannot."""
    ket, qubits = preparation.ideal, len(preparation.qubits)
    if preparation.mesh is not None:
        given, inputs = preparation.mesh
        unitary = np.eye(modes, dtype=complex)
        unitary[: len(given), : len(given)] = given
        return Recipe(unitary, inputs, *map(float, _quality(unitary[:, inputs], ket)))
    if ket.ndim == 2:
        values, vectors = np.linalg.eigh(ket)
        if values[-1] < 1 - 1e-9:
            raise RhoscopeError(
                f"{preparation.name} is mixed, and one setting of the mesh prepares a pure state. "
                "Give a pure state, or use a gate backend."
            )
        ket = vectors[:, -1]
    exact = [columns for columns in _known(ket) if _quality(columns, ket)[0] > 1 - 1e-9]
    if not exact and qubits > _LARGEST_SEARCH:
        raise RhoscopeError(
            f"No mesh is known for {preparation.name}, and the search stops at {_LARGEST_SEARCH} "
            "qubits. Give its interferometer, or use a gate backend."
        )
    columns = np.pad(exact[0], ((0, modes - 2 * qubits), (0, 0))) if exact else _search(ket, modes)
    fidelity, success = map(float, _quality(columns, ket))
    if fidelity < LEAST_FIDELITY:
        raise RhoscopeError(
            f"The search found no post-selected preparation of {preparation.name} on {modes} "
            f"modes: the best fidelity was {fidelity:.4f}. Use more modes, or a gate backend."
        )
    inputs = tuple(range(0, 2 * qubits, 2))
    return Recipe(completed(columns, inputs), inputs, fidelity, success)


def completed(columns: Array, inputs: tuple[int, ...]) -> Array:
    """A unitary with these orthonormal columns at `inputs`."""
    unitary = np.empty((len(columns),) * 2, complex)
    unitary[:, inputs] = columns
    rest = [mode for mode in range(len(columns)) if mode not in inputs]
    unitary[:, rest] = dagger(np.linalg.svd(dagger(columns))[2])[:, len(inputs) :]
    return unitary
