"""How many parameters a measurement determines, and which settings would complete it."""

import itertools
import math
from functools import reduce

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import (
    PAULI_LABELS,
    all_pauli_settings,
    is_pauli,
    pauli_measurement,
    projector_measurement,
)

_LARGEST_GRAM = 4096
"""The side of the largest matrix whose eigenvalues take only seconds."""
_LARGEST_DESIGN = 2**25
"""Numbers in one block of the design matrix: 270 MB."""


def design_matrix(measurement: Measurement) -> Array:
    """The dense (settings * outcomes, dim^2) matrix on coordinates. For small problems only."""
    rows = np.ones((len(measurement), 1, 1))
    for site, chosen in zip(measurement.sites, measurement.settings.T, strict=True):
        rows = np.einsum("sab,scd->sacbd", rows, site.factor[chosen])
        rows = rows.reshape(len(rows), rows.shape[1] * rows.shape[2], -1)
    if measurement.response is not None:
        rows = measurement.response @ rows
    if measurement.weights is not None:
        rows = rows * measurement.weights[:, :, None]
    return rows.reshape(-1, rows.shape[2])


def _site_rank(site: Site) -> int:
    return int(np.linalg.matrix_rank(site.factor.reshape(-1, site.dim**2), tol=1e-6))


def _independent_axes(site: Site) -> bool:
    """Whether the site is a qubit whose bases each add one new direction to the identity."""
    shaped = (site.dim, site.outcomes) == (2, 2) and site.normalised
    return shaped and _site_rank(site) == len(site.names) + 1


def _gram_rank(gram: Array) -> int:
    values = np.linalg.eigvalsh(gram)
    return int((values > 1e-11 * values[-1]).sum())


def rank(measurement: Measurement) -> int | None:
    """The rank of the measurement, at most dim^2; None if it is too large and irregular to find."""
    sites, weights, response = measurement.sites, measurement.weights, measurement.response
    faithful = response is None or np.linalg.matrix_rank(response) == len(response)
    if faithful and (weights is None or weights.all()):
        if measurement.distinct == measurement.combinations:
            return math.prod(map(_site_rank, sites))
        if all(map(_independent_axes, sites)):
            # A setting determines each Pauli string made by replacing some of its bases with I.
            seen = np.zeros([len(site.names) + 1 for site in sites], bool)
            seen[tuple(measurement.settings.T + 1)] = True
            for axis in range(len(sites)):
                view = np.moveaxis(seen, axis, 0)
                view[0] = view.any(axis=0)
            return int(seen.sum())
    rows, columns = math.prod(measurement.shape), measurement.dim**2
    recorded = np.ones(rows, bool) if weights is None else weights.ravel() > 0
    if faithful and rows <= min(columns, _LARGEST_GRAM) and (response is None or recorded.all()):
        return _gram_rank(_overlaps(measurement)[np.ix_(recorded, recorded)])
    if columns > _LARGEST_GRAM:
        return None
    gram = np.zeros((columns, columns))
    blocks = min(len(measurement), 1 + rows * columns // _LARGEST_DESIGN)
    for block in np.array_split(np.arange(len(measurement)), blocks):
        design = design_matrix(measurement.select(block))
        if weights is not None:
            design /= np.maximum(weights[block].reshape(-1, 1), 1e-300)
        gram += design.T @ design
    return _gram_rank(gram)


def _overlaps(measurement: Measurement) -> Array:
    """tr(E_a E_b) for all pairs of outcomes, as a product over the sites."""
    outcomes = np.indices([site.outcomes for site in measurement.sites])

    def local(site: Site, chosen: Array, outcome: Array) -> Array:
        rows = site.factor[chosen[:, None], outcome.ravel()].reshape(-1, site.dim**2)
        return rows @ rows.T

    return reduce(np.multiply, map(local, measurement.sites, measurement.settings.T, outcomes))


def completing_settings(measurement: Measurement) -> tuple[str, ...]:
    """Pauli settings or projectors that would complete a qubit measurement; () if not known."""
    width = len(measurement.sites)
    if set(measurement.dims) != {2} or width > 10:
        return ()
    if is_pauli(measurement) and (measurement.weights is None or measurement.weights.all()):
        # A Pauli string without I is measured by one setting alone, so each missing one is needed.
        missing = np.ones((3,) * width, bool)
        missing[tuple(measurement.settings.T)] = False
        return tuple("".join(PAULI_LABELS[i] for i in row) for row in np.argwhere(missing))
    if width > 4:
        return ()
    if measurement.outcomes == 1:
        products = itertools.product("HVDR", repeat=width)
        candidates = projector_measurement(["".join(labels) for labels in products])
    else:
        candidates = pauli_measurement(all_pauli_settings(width))
    design = design_matrix(measurement)
    blocks = design_matrix(candidates).reshape(*candidates.shape, -1)
    null_space = _kernel(design / np.abs(design).max())
    added = []
    while null_space.size:
        best = int(np.argmax(np.linalg.norm(blocks @ null_space, axis=(1, 2))))
        added.append(candidates.labels[best])
        null_space = null_space @ _kernel(blocks[best] @ null_space)
    return tuple(added)


def _kernel(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values <= 1e-11 * values[-1]]
