"""The two ways to evaluate a product measurement without forming its matrix.

Both map coordinates (see `coordinates`) to a flat vector of probabilities in whichever order is
fastest. `flatten` and `tabulate` convert between that order and a (settings, outcomes) table.
Every method takes leading batch axes.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import Kronecker

_KEPT_PLACES = 2**21
"""The index of a larger grid would take much memory, so it is made afresh in parts."""


class GridMap:
    """Evaluates every combination of the sites' bases as one Kronecker product.

    `factors` holds a (bases, outcomes, dim^2) array per site; `settings` has no repeated row.
    Combinations that were not measured are evaluated too, and flatten to zero.
    """

    def __init__(self, factors: Sequence[Array], settings: Array) -> None:
        self.sites = [factor.reshape(-1, factor.shape[-1]) for factor in factors]
        self.product = Kronecker(self.sites)
        self.size = math.prod(factor.shape[0] * factor.shape[1] for factor in factors)
        self._rows = np.zeros(len(settings), np.intp)
        self._columns = np.zeros(1, np.intp)
        for factor, chosen in zip(factors, settings.T, strict=True):
            bases, outcomes, _ = factor.shape
            self._rows = (self._rows * bases + chosen) * outcomes
            self._columns = np.add.outer(self._columns * bases * outcomes, range(outcomes)).ravel()

    def forward(self, coordinates: Array) -> Array:
        return self.product(coordinates)

    def adjoint(self, flat: Array) -> Array:
        return self.product.transposed(flat)

    def _places(self) -> Iterable[tuple[slice, Array]]:
        """Rows of the table, a few at a time, and where their outcomes lie in the flat vector."""
        if self.size <= _KEPT_PLACES:
            return [(slice(None), self._all_places)]
        step = max(1, _KEPT_PLACES // 8 // len(self._columns))
        parts = (slice(start, start + step) for start in range(0, len(self._rows), step))
        return ((rows, self._rows[rows, None] + self._columns) for rows in parts)

    @cached_property
    def _all_places(self) -> Array:
        return self._rows[:, None] + self._columns

    def flatten(self, table: Array, dtype: type | None = None) -> Array:
        flat = np.zeros((*table.shape[:-2], self.size), dtype or table.dtype)
        # A single table is indexed as a plain vector, which NumPy does much faster.
        single = flat.size == self.size
        for rows, places in self._places():
            if single:
                flat.reshape(-1)[places.ravel()] = table[..., rows, :].astype(flat.dtype).ravel()
            else:
                flat[..., places] = table[..., rows, :]
        return flat

    def tabulate(self, flat: Array) -> Array:
        table = np.empty((*flat.shape[:-1], len(self._rows), len(self._columns)), flat.dtype)
        for rows, places in self._places():
            table[..., rows, :] = flat.take(places, axis=-1)
        return table


class TreeMap:
    """Evaluates any list of settings site by site, sharing the work of common prefixes."""

    def __init__(self, factors: Sequence[Array], settings: Array, response: Array | None) -> None:
        self._response = response
        self._order = np.lexsort(settings.T[::-1])
        self._shape = (len(settings), math.prod(factor.shape[1] for factor in factors))
        self.size = math.prod(self._shape)
        ordered = settings[self._order]
        self._levels = []
        starts = np.arange(len(ordered)) == 0
        for site, factor in enumerate(factors):
            node = np.cumsum(starts) - 1
            starts[1:] |= ordered[1:, site] != ordered[:-1, site]
            if site == len(factors) - 1:
                starts[:] = True
            parents = node[starts]
            first_children = np.flatnonzero(np.diff(parents, prepend=-1))
            self._levels.append((parents, first_children, factor[ordered[starts, site]]))

    def forward(self, coordinates: Array) -> Array:
        batch = coordinates.shape[:-1]
        values = coordinates[..., None, :]
        for parents, _, local in self._levels:
            values = values.take(parents, axis=-2).reshape(*batch, len(parents), local.shape[2], -1)
            values = values.swapaxes(-1, -2) @ local.swapaxes(1, 2).astype(values.dtype)
            values = values.reshape(*batch, len(parents), -1)
        if self._response is not None:
            values = values @ self._response.T.astype(values.dtype)
        return values.reshape(*batch, -1)

    def adjoint(self, flat: Array) -> Array:
        batch = flat.shape[:-1]
        values = flat.reshape(*batch, *self._shape)
        if self._response is not None:
            values = values @ self._response.astype(values.dtype)
        for parents, first_children, local in reversed(self._levels):
            values = values.reshape(*batch, len(parents), -1, local.shape[1])
            values = local.swapaxes(1, 2).astype(values.dtype) @ values.swapaxes(-1, -2)
            values = values.reshape(*batch, len(parents), -1)
            if len(first_children) < len(parents):
                values = np.add.reduceat(values, first_children, axis=-2)
        return values.reshape(*batch, -1)

    def flatten(self, table: Array) -> Array:
        return table.take(self._order, axis=-2).reshape(*table.shape[:-2], -1)

    def tabulate(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:-1], *self._shape).take(np.argsort(self._order), axis=-2)
