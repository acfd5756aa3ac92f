"""Functions of density matrices. Each takes leading batch axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array, dagger, from_spectrum
from rhoscope.core.numerics.qutip_objects import as_array
from rhoscope.core.povm.pauli import SIGMAS


def checked_state(state: Any) -> Array:
    """A normalised ket or density matrix, from an array, or a state of Qiskit or QuTiP."""
    state = as_array(state)
    try:
        array = np.array(state, complex)
    except (TypeError, ValueError):
        raise RhoscopeError(
            f"Cannot use a {type(state).__name__} as a state. Give a ket or a density matrix."
        ) from None
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim not in (1, 2) or len(set(array.shape)) != 1 or not np.isfinite(array).all():
        raise RhoscopeError(
            f"An array of shape {array.shape} is not a state. "
            "Give a ket or a square density matrix, of finite numbers."
        )
    norm = np.vdot(array, array).real if array.ndim == 1 else np.trace(array).real
    if abs(norm - 1) > 1e-3:
        kind = "squared norm" if array.ndim == 1 else "trace"
        raise RhoscopeError(f"The state's {kind} is {norm:.6g}. Normalise it to 1.")
    if array.ndim == 1:
        return array / math.sqrt(norm)
    if np.abs(array - dagger(array)).max() > 1e-6 or np.linalg.eigvalsh(array)[0] < -1e-6:
        raise RhoscopeError("The matrix is not Hermitian and positive. Give a density matrix.")
    return (array + dagger(array)) / (2 * norm)


def are_states(matrices: Array) -> bool:
    """Whether every matrix is Hermitian and positive with unit trace, up to rounding."""
    matrices, rounding = np.asarray(matrices), 1e-8
    traces = np.trace(matrices, axis1=-2, axis2=-1)
    if not max(np.abs(traces - 1).max(), np.abs(matrices - dagger(matrices)).max()) < rounding:
        return False
    try:
        np.linalg.cholesky(matrices + rounding * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True


def density_matrix(state: Array) -> Array:
    """The matrix of one ket, or one matrix as it is."""
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def _matrix_sqrt(rho: Array) -> Array:
    values, vectors = np.linalg.eigh(rho)
    return from_spectrum(np.sqrt(np.where(values > 1e-14, values, 0)), vectors)


def fidelity(rho: Array, target: Array) -> Array:
    """(tr sqrt(sqrt(target) rho sqrt(target)))^2, the squared form; `target` may be one ket."""
    if target.ndim == 1:
        return (rho @ target @ target.conj()).real
    sqrt_target = _matrix_sqrt(target)
    values = np.linalg.eigvalsh(sqrt_target @ rho @ sqrt_target)
    return np.sqrt(np.where(values > 1e-15, values, 0)).sum(axis=-1) ** 2


def trace_distance(rho: Array, target: Array) -> Array:
    """Half the trace norm of the difference."""
    return np.abs(np.linalg.eigvalsh(rho - density_matrix(target))).sum(axis=-1) / 2


def purity(rho: Array) -> Array:
    """tr rho^2."""
    return (rho.real**2 + rho.imag**2).sum(axis=(-2, -1))


def entropy(rho: Array, base: float = 2) -> Array:
    """-tr rho log rho, in bits by default. Negative eigenvalues count as zero."""
    values = np.linalg.eigvalsh(rho)
    values = np.where(values > 0, values, 1)
    return np.abs((values * np.log(values)).sum(axis=-1)) / math.log(base)


def concurrence(rho: Array) -> Array:
    """Wootters' concurrence of two qubits."""
    if rho.shape[-1] != 4:
        raise RhoscopeError("Concurrence is defined for two qubits. Use the log-negativity.")
    sqrt_rho = _matrix_sqrt(rho)
    spin_flip = np.fliplr(np.diag([-1.0, 1, 1, -1]))
    values = np.linalg.svd(sqrt_rho @ spin_flip @ sqrt_rho.conj(), compute_uv=False)
    return np.maximum(2 * values[..., 0] - values.sum(axis=-1), 0)


def partial_transpose(rho: Array, dims: Sequence[int], part: Sequence[int]) -> Array:
    """The matrices with the sites in `part` transposed; sites are numbered from the right."""
    width = len(dims)
    tensor = rho.reshape(*rho.shape[:-2], *dims, *dims)
    for site in part:
        tensor = tensor.swapaxes(-1 - site, -1 - site - width)
    return tensor.reshape(rho.shape)


def log_negativity(rho: Array, dims: Sequence[int], part: Sequence[int]) -> Array:
    """log2 of the trace norm of the partial transpose."""
    return np.log2(np.abs(np.linalg.eigvalsh(partial_transpose(rho, dims, part))).sum(axis=-1))


def reduced_state(state: Array, qubits: Sequence[int]) -> Array:
    """The density matrix whose qubit j is ``qubits[j]`` of one ket or matrix."""
    width = len(state).bit_length() - 1
    kept = [width - 1 - qubit for qubit in reversed(qubits)]
    order = kept + [axis for axis in range(width) if axis not in kept]
    dim = 2 ** len(kept)
    if state.ndim == 1:
        rows = state.reshape((2,) * width).transpose(order).reshape(dim, -1)
        return rows @ dagger(rows)
    tensor = state.reshape((2,) * 2 * width).transpose(order + [width + axis for axis in order])
    return np.einsum("iaja->ij", tensor.reshape((dim, len(state) // dim) * 2))


def correlations(rho: Array) -> Array:
    """The correlation matrix T[i, j] = <sigma_i x sigma_j> over X, Y, Z; i is the left qubit."""
    if rho.shape[-1] != 4:
        raise RhoscopeError("The CHSH value is defined for two qubits. Give a two-qubit state.")
    tensor = rho.reshape(*rho.shape[:-2], 2, 2, 2, 2)
    return np.einsum("...abcd,ica,jdb->...ij", tensor, SIGMAS, SIGMAS).real


def max_chsh(rho: Array) -> Array:
    """The maximal CHSH value over all settings (Horodecki et al., Phys. Lett. A 200, 340)."""
    singular_values = np.linalg.svd(correlations(rho), compute_uv=False)
    return 2 * np.hypot(singular_values[..., 0], singular_values[..., 1])


def chsh_axes(rho: Array) -> dict[str, Array]:
    """The Bloch vectors that reach `max_chsh` in ab + ab' + a'b - a'b'; a is on the left."""
    left, singular_values, right = np.linalg.svd(correlations(rho))
    angle = np.arctan2(singular_values[1], singular_values[0])
    along, across = np.cos(angle) * right[0], np.sin(angle) * right[1]
    return {"a": left[:, 0], "a'": left[:, 1], "b": along + across, "b'": along - across}
