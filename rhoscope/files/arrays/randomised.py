"""Randomised measurements: the arrays `unitaries` and `outcomes`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rhoscope.core.data.counts import DENSE_QUBITS, PackedCounts
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.core.povm.pauli import rotated_measurement
from rhoscope.files.options import MOST_QUBITS, Reading
from rhoscope.files.readers import Reader

_ROUNDED = 1e-3
"""How far from unitary a matrix may be that a file has rounded."""
_ALPHA = 1e-5
"""The significance level of the test that the bases were drawn uniformly."""


def _recognises(value: Any) -> bool:
    return isinstance(value, Mapping) and {"unitaries", "outcomes"} <= set(value)


def _unitaries(given: Any) -> Array:
    try:
        array = np.asarray(given, complex)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if (
        array.ndim != 4
        or array.shape[2:] != (2, 2)
        or not array.size
        or array.shape[1] > MOST_QUBITS
    ):
        raise RhoscopeError(
            f"its unitaries have the shape {array.shape}. Give (settings, qubits, 2, 2)."
        )
    with np.errstate(all="ignore"):
        if not np.abs(array @ dagger(array) - np.eye(2)).max() < _ROUNDED:
            raise RhoscopeError("some of its unitaries are not unitary. Check their axes.")
    left, _, right = np.linalg.svd(array)
    return left @ right


def _bits(given: Any, settings: int, width: int) -> Array:
    """(settings, shots, qubits)."""
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0)
    numbered = array.ndim == 2 and width < 63
    shaped = array.size and (numbered or (array.ndim == 3 and array.shape[2] == width))
    if not shaped or len(array) != settings or array.dtype.kind not in "biuf":
        raise RhoscopeError(
            f"its outcomes have the shape {array.shape}. Give ({settings}, shots) whole numbers, "
            f"or ({settings}, shots, {width}) bits."
        )
    most = 2**width - 1 if numbered else 1
    if not ((array >= 0) & (array <= most) & (array == np.floor(array))).all():
        raise RhoscopeError(f"its outcomes are not whole numbers from 0 to {most}. Correct them.")
    whole = array.astype(np.int64)
    return (whole[..., None] >> np.arange(width)[::-1] & 1 if numbered else whole).astype(np.uint8)


def _look_uniform(data: Dataset) -> bool:
    """Whether each qubit's axes have the second moments of a uniform draw, or of X, Y and Z."""
    from scipy.special import chdtrc

    axes = np.array([site.factor[:, 0, 1:] for site in data.measurement.sites]) * np.sqrt(2)
    moments = np.einsum("qsa,qsb->qab", axes, axes) / axes.shape[1] - np.eye(3) / 3
    # Pauli axes have the largest variance: a third in each of two directions.
    statistics = 3 * axes.shape[1] * (moments**2).sum(axis=(1, 2))
    return bool(chdtrc(2, statistics.max()) * len(axes) > _ALPHA)


def _read(value: Mapping[str, Any], options: Reading) -> Dataset:
    unitaries = _unitaries(value["unitaries"])
    settings, width = unitaries.shape[:2]
    bits = _bits(value["outcomes"], settings, width)
    unitaries = unitaries[:, ::-1] if options.label_side == "left" else unitaries
    bits = bits[..., ::-1] if options.bit_order == "left" else bits
    shots = bits.shape[1]
    packed = PackedCounts(
        width,
        np.packbits(bits.reshape(-1, width), axis=1),
        np.ones(settings * shots, np.int64),
        shots * np.arange(settings + 1),
    )
    small = width <= DENSE_QUBITS and settings * 2**width < 10**8
    data = Dataset(rotated_measurement(unitaries), packed.table(range(width)) if small else packed)
    if not _look_uniform(data):
        note = "These unitaries do not look uniformly random, so they are taken as fixed settings."
        return replace(data, notes=(note,))
    first = 0 if options.label_side == "left" else width - 1
    note = f"The unitaries are taken as random, and to act before Z; the first on qubit {first}."
    return replace(data, selection="random", shots_per_draw=shots, notes=(note,))


RANDOMISED = Reader(
    "randomised measurements",
    _recognises,
    _read,
    form="value",
    options=("bit_order", "label_order"),
)
