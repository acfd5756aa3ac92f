"""Covering arrays over X, Y, Z: settings in which every k qubits show all 3^k Pauli strings."""

import itertools
import json
from functools import cache
from importlib.resources import files

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array


def halving_array(columns: int) -> Array:
    """The 3 + 6 ceil(log2 n) settings of Cotler and Wilczek, which split the qubits by each bit."""
    rows = [np.full(columns, basis) for basis in range(3)]
    for bit in range((columns - 1).bit_length()):
        upper = np.arange(columns)[::-1] >> bit & 1
        rows += [np.where(upper, a, b) for a, b in itertools.permutations(range(3), 2)]
    return np.array(rows)


def product_array(columns: int) -> Array:
    """A pair array of 3 + 6 m rows: 4, 15, 54, 189, ... columns for m = 1, 2, 3, 4.

    The 9-row orthogonal array has three rows that are constant on three columns and zero on the
    fourth. A column here picks one of its columns m times, the fourth at most once, and all m
    copies share those three rows (Colbourn et al., J. Combin. Designs 14, 124).
    """
    six = np.array([[a, (a + b) % 3, (a + 2 * b) % 3, b] for b in (1, 2) for a in range(3)])
    depth = next(m for m in itertools.count(1) if 3 ** (m - 1) * (3 + m) >= columns)
    choices = [w for w in itertools.product(range(4), repeat=depth) if w.count(3) <= 1]
    picks = np.array(sorted(choices, key=lambda choice: 3 in choice)[:columns])
    shared = np.arange(3)[:, None] * (picks < 3).all(axis=1)
    return np.concatenate([shared, *(six[:, pick] for pick in picks.T)])


@cache
def _stored() -> dict[str, list[list[str]]]:
    return json.loads(files("rhoscope.circuits").joinpath("covering_arrays.json").read_text())


def covering_array(columns: int, strength: int) -> Array:
    """The smallest array that we know, as (settings, columns) indices into "XYZ"."""
    if columns <= strength:
        return np.indices((3,) * columns).reshape(columns, -1).T
    candidates = [
        np.array([list(map(int, row[:columns])) for row in rows])
        for rows in _stored()[str(strength)]
        if len(rows[0]) >= columns
    ][:1]
    if strength == 2:
        candidates.append(product_array(columns))
    elif columns > 12:
        candidates += [_doubled(columns), _tripled(columns)]
    return min(candidates, key=len)


def _doubled(columns: int) -> Array:
    """Triples on 2k columns from triples and pairs on k (Chateauneuf, Colbourn and Kreher)."""
    half = -(-columns // 2)
    triples, pairs = covering_array(half, 3), covering_array(half, 2)
    shifted = [np.hstack([pairs, (pairs + shift) % 3]) for shift in (1, 2)]
    return np.concatenate([np.tile(triples, 2), *shifted])[:, :columns]


def _tripled(columns: int) -> Array:
    """Triples on 3k columns: copy c of a column holds a polynomial in c, of degree 0, 1 or 2."""
    third = -(-columns // 3)
    triples, pairs = covering_array(third, 3), covering_array(third, 2)
    lines = [np.hstack([(pairs + slope * c) % 3 for c in range(3)]) for slope in (1, 2)]
    curves = [
        np.repeat([(a + b * c + d * c * c) % 3 for c in range(3)], third)
        for a, b, d in itertools.product(range(3), range(3), (1, 2))
    ]
    return np.concatenate([np.tile(triples, 3), *lines, curves])[:, :columns]


def uncovered(array: Array, strength: int) -> int:
    """How many (columns, bases) combinations no row shows."""
    columns = array.shape[1]
    if columns < strength:
        return uncovered(array, columns)
    # Basis indicators side by side: a matrix product counts all pairs at once.
    shown = (array[:, :, None] == np.arange(3)).reshape(len(array), -1).astype(np.float32)

    def missing_pairs(rows: Array) -> int:
        owner = np.arange(rows.shape[1]) // 3
        return int(((rows.T @ rows == 0) & (owner[:, None] < owner)).sum())

    if strength == 2:
        return missing_pairs(shown)
    return sum(
        missing_pairs(shown[array[:, column] == basis, 3 * column + 3 :])
        for column, basis in np.ndindex(columns - 2, 3)
    )


def verified(array: Array, strength: int) -> Array:
    """The array, once its coverage is confirmed."""
    if uncovered(array, strength):
        raise RhoscopeError("A stored covering array is damaged. Reinstall rhoscope.")
    return array
