"""From coordinates to probabilities, and from counts back to the gradient, in one pass.

It serves a block of seven qubits, each with six outcomes over its bases. The last four have been
taken from coordinates to outcomes already, and are the `LANES` along which the processor works
side by side. Here the first three follow, then the division and the logarithm, then the way back,
so that the probabilities never leave the cache.

A factor is a qubit's (6, 4) matrix as a tuple of rows, which the compiler can keep in registers.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.compiled.jit import compiled, inlined

LANES = 6**4
Factor: TypeAlias = tuple[tuple[Any, ...], ...]

_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SERIES = tuple(2 / power for power in range(19, 0, -2))
"""Of 2 artanh(s) in odd powers, highest first. For |s| < 0.172 the rest is below rounding."""


@inlined
def logarithm(value: float) -> float:
    """Of a positive double. The C library's would take one lane at a time.

    With value = 2^exponent m and m near 1, log m = 2 artanh((m - 1) / (m + 1)).
    """
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for index in range(len(_SERIES)):
        series = series * (s * s) + _SERIES[index]
    return np.int32(exponent) * math.log(2) + s * series


@inlined
def _expand(factor: Factor, coordinates: Array, outcomes: Array, length: int) -> None:
    """outcomes = factor @ coordinates, for 6 and 4 rows of this length laid end to end."""
    for lane in range(length):
        a, b = coordinates[lane], coordinates[length + lane]
        c, d = coordinates[2 * length + lane], coordinates[3 * length + lane]
        for k in range(6):
            row = factor[k]
            outcomes[k * length + lane] = row[0] * a + row[1] * b + row[2] * c + row[3] * d


@inlined
def _contract(factor: Factor, coordinates: Array, outcomes: Array, length: int) -> None:
    """coordinates = factor.T @ outcomes."""
    for lane in range(length):
        a = b = c = d = np.float32(0)
        for k in range(6):
            row, weight = factor[k], outcomes[k * length + lane]
            a, b = a + row[0] * weight, b + row[1] * weight
            c, d = c + row[2] * weight, d + row[3] * weight
        coordinates[lane], coordinates[length + lane] = a, b
        coordinates[2 * length + lane], coordinates[3 * length + lane] = c, d


@inlined
def _last_qubit(factor: Factor, values: Array, counts: Array, floor: float, summed: Any) -> float:
    """`_expand`, count over probability, and `_contract`, lane by lane."""
    probabilities = np.empty(6 * LANES, values.dtype)
    total = 0.0
    for lane in range(LANES):
        a, b = values[lane], values[LANES + lane]
        c, d = values[2 * LANES + lane], values[3 * LANES + lane]
        grad_a = grad_b = grad_c = grad_d = np.float32(0)
        for k in range(6):
            row, count = factor[k], type(floor)(counts[k * LANES + lane])
            probability = max(row[0] * a + row[1] * b + row[2] * c + row[3] * d, floor)
            probabilities[k * LANES + lane] = probability
            ratio = count / probability
            grad_a, grad_b = grad_a + row[0] * ratio, grad_b + row[1] * ratio
            grad_c, grad_d = grad_c + row[2] * ratio, grad_d + row[3] * ratio
        values[lane], values[LANES + lane] = grad_a, grad_b
        values[2 * LANES + lane], values[3 * LANES + lane] = grad_c, grad_d
    if summed is not None:
        for outcome in range(6 * LANES):
            total += counts[outcome] * logarithm(probabilities[outcome])
    return total


@compiled
def three_qubits(
    factors: tuple[Factor, ...], values: Array, counts: Array, floor: float, summed: bool | None
) -> float:
    """sum_k counts_k log p_k, or 0 if `summed` is None. `values` is replaced by the gradient.

    `values` holds 4^3 rows of `LANES` numbers, end to end, and `counts` holds 6^3.
    """
    first = np.empty(6 * 16 * LANES, values.dtype)
    second = np.empty(6 * 4 * LANES, values.dtype)
    total = 0.0
    _expand(factors[0], values, first, 16 * LANES)
    for i in range(6):
        _expand(factors[1], first[i * 16 * LANES :], second, 4 * LANES)
        for j in range(6):
            own_counts = counts[(6 * i + j) * 6 * LANES :]
            total += _last_qubit(factors[2], second[j * 4 * LANES :], own_counts, floor, summed)
        _contract(factors[1], first[i * 16 * LANES :], second, 4 * LANES)
    _contract(factors[0], values, first, 16 * LANES)
    return total
