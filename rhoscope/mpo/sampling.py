"""Outcomes of an MPO, sampled qubit by qubit for many shots at once."""

from collections.abc import Sequence

import numpy as np

from rhoscope.core.data.counts import DENSE_QUBITS, Counts, PackedCounts
from rhoscope.core.errors import require_memory
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import hermitian_basis
from rhoscope.core.support.progress import track
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.mpo.operator import MPO

_BATCH_ELEMENTS = 2**17
"""Shots times bond dimension in one batch, so that its arrays stay in a core's cache."""


def in_pauli_basis(operators: Array) -> Array:
    """The e with E = sum e_P P, for one-qubit operators along the last two axes."""
    return np.einsum("...ab,pba->...p", operators, hermitian_basis(2)).real / np.sqrt(2)


def packed_shots(width: int, bits: Array, shots: Array) -> Counts:
    """Counts from one row of packed bits for each shot, the settings one after another."""
    packed = PackedCounts(width, bits, np.ones(len(bits), np.int64), np.r_[0, np.cumsum(shots)])
    return packed.table(range(width)) if width <= DENSE_QUBITS else packed


def sample_mpo(
    mpo: MPO, operators: Sequence[Array], choices: Array, shots: Array, rng: np.random.Generator
) -> Counts:
    """`operators` has each qubit's (choices, 2, 2, 2) POVM elements, left to right like
    `choices`."""
    width, total = len(operators), int(shots.sum())
    require_memory(total * (32 + width // 4), f"{total:,} shots of {width} qubits", "Use fewer.")
    analysers = [in_pauli_basis(local) for local in operators]
    settings = np.repeat(np.arange(len(shots)), shots)
    packed, batch_size = (
        np.empty((total, -(-width // 8)), np.uint8),
        _BATCH_ELEMENTS // (8 * mpo.bond_dimension),
    )
    batch_size = max(batch_size, 256)
    with one_blas_thread(), track("Drawing shots", total) as advance:
        for start in range(0, total, batch_size):
            rows = settings[start : start + batch_size]
            bits = _draw(mpo, analysers, choices[rows[0] : rows[-1] + 1], rows - rows[0], rng)
            packed[start : start + batch_size] = np.packbits(bits.T, axis=1)
            advance(len(rows))
    return packed_shots(width, packed, shots)


def _draw(
    mpo: MPO, analysers: list[Array], choices: Array, rows: Array, rng: np.random.Generator
) -> Array:
    """(qubits, shots) bits. Each shot carries the rest's state, conditional on its bits so far."""
    width, count = len(analysers), len(rows)
    bits, states = np.empty((width, count), bool), np.full((1, count), 1 / mpo.trace)
    for site, (qubit, tensor) in enumerate(zip(mpo.qubits, mpo.tensors, strict=True)):
        place = width - 1 - qubit
        chosen = 2 * choices[:, place].take(rows)
        effects = np.ascontiguousarray(analysers[place].reshape(-1, 4).T)
        bloch = (tensor @ mpo.traces[site + 1]).T @ states
        zero = np.einsum("ps,ps->s", effects.take(chosen, axis=1), bloch)
        bits[place] = one = rng.random(count) >= zero
        effect = effects.take(chosen + one, axis=1) / np.where(one, 1 - zero, zero)
        states = tensor.reshape(-1, tensor.shape[2]).T @ (states[:, None] * effect).reshape(
            -1, count
        )
    return bits
