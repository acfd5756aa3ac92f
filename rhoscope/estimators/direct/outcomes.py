"""Shots as signs along Bloch axes, corrected for readout error."""

import copy
from functools import cached_property

import numpy as np

from rhoscope.core.data.counts import shots_of
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.readout import assignment_matrices, without_init_error

_ALIGNED = 1e-6
NOT_PAULI = 3


def are_local(data: Dataset) -> bool:
    """Whether each qubit was measured on its own, and both of its outcomes were counted."""
    measurement = data.measurement
    plain = (
        data.model == "multinomial"
        and measurement.response is None
        and data.copies == 1
        and not data.inputs
    )
    return plain and all((site.dim, site.outcomes) == (2, 2) for site in set(measurement.sites))


def corrected_signs(assignments: Array) -> Array:
    """(site, outcome) values whose mean is that of the true sign."""
    return np.array([1.0, -1.0]) @ np.linalg.inv(assignments)


class Outcomes:
    """The shots of local measurements, as bits and readout-corrected signs.

    Attributes:
        settings, bits, repeats: As in `Shots`.
        assignments: Each site's (recorded, true) probabilities.
        signs: What each site's outcomes 0 and 1 count as.
    """

    def __init__(self, data: Dataset) -> None:
        if not are_local(data) or data.rates:
            raise RhoscopeError(
                "This needs counts of both outcomes of every qubit, not rates, single projections "
                "or joint measurements. Fit the whole state instead."
            )
        if not data.totals.any():
            raise RhoscopeError("Every count is zero, so there is nothing to fit. Check the data.")
        self.data, self.width = data, len(data.measurement.sites)
        self.settings, self.bits, repeats = shots_of(data.counts)
        self.repeats = repeats.astype(float)
        self.shots = float(self.repeats.sum())
        self.assignments = np.tile(np.eye(2), (self.width, 1, 1))
        if data.calibration is not None:
            self.assignments = data._assignments(physical=False)
        self.signs, self.corrected = corrected_signs(self.assignments), data.calibration is not None

    def assuming(self, init_error: float | None) -> "Outcomes":
        """The same shots with this initialisation error of every qubit; with None, uncorrected."""
        other, data = copy.copy(self), self.data
        if init_error is None or data.calibration is None:
            other.assignments, other.corrected = np.tile(np.eye(2), (self.width, 1, 1)), False
        else:
            measured, errors = (
                assignment_matrices(data.calibration),
                np.full(self.width, init_error),
            )
            other.assignments = without_init_error(measured, errors, physical=False)
        other.signs = corrected_signs(other.assignments)
        return other

    @cached_property
    def _observables(self) -> list[Array]:
        """For each site and basis, the parts in I, X, Y and Z of what its sign measures."""
        data = self.data
        folded = self.signs if data.calibration is None else corrected_signs(data._assignments())
        sites = zip(folded, data.measurement.sites, strict=True)
        return [signs @ site.factor / np.sqrt(2) for signs, site in sites]

    def axes(self, site: int) -> Array:
        """The Bloch vector of each of a site's bases."""
        parts = self._observables[site]
        sharp = np.abs(np.linalg.norm(parts[:, 1:], axis=1) - 1) < _ALIGNED
        if not (sharp & (np.abs(parts[:, 0]) < _ALIGNED)).all():
            raise RhoscopeError(
                f"The POVM elements of qubit {self.width - 1 - site} are not projectors. Fit the "
                "whole state, or its marginals."
            )
        return parts[:, 1:]

    @cached_property
    def bases(self) -> Array:
        """(site, setting) indices into "XYZ", or `NOT_PAULI` for any other axis."""
        columns = []
        for site, chosen in enumerate(self.data.measurement.settings.T):
            axes = self.axes(site)
            aligned = np.abs(axes - np.eye(3)[axes.argmax(axis=1)]).max(axis=1) < _ALIGNED
            columns.append(
                np.where(aligned, axes.argmax(axis=1), NOT_PAULI).astype(np.uint8)[chosen]
            )
        return np.array(columns)

    @cached_property
    def bases_by_record(self) -> Array:
        return self.bases.take(self.settings, axis=1)

    @cached_property
    def has_other_axes(self) -> bool:
        return bool((self.bases == NOT_PAULI).any())

    @cached_property
    def bits_by_site(self) -> Array:
        return np.ascontiguousarray(self.bits.T)

    @cached_property
    def starts(self) -> Array:
        """Setting s owns the records ``starts[s]:starts[s + 1]``."""
        return np.searchsorted(self.settings, np.arange(len(self.data.measurement) + 1))

    @cached_property
    def draws(self) -> Array:
        """For random settings, how many times each was drawn."""
        totals = self.data.totals
        return np.maximum(np.rint(totals / self.data.shots_per_draw), totals > 0)

    @cached_property
    def total_draws(self) -> float:
        return float(self.draws.sum())

    def calibration_variance(self, gradients: Array) -> float:
        """The variance from calibration noise, given (site, outcome) derivatives by the signs."""
        if (counts := self.data.calibration) is None or not self.corrected:
            return 0.0
        prepared = counts.sum(axis=1)
        rates = (counts[:, [1, 0], [0, 1]] + 0.5) / (prepared + 1)
        contrast = np.linalg.det(assignment_matrices(counts))[:, None]
        # A sign's derivatives by the probabilities of misreading 0 and 1 are (sign + s) and (sign -
        # s), over the contrast. Here s is what the initialisation error leaves of a Bloch vector.
        kept = contrast / np.linalg.det(self.assignments)[:, None]
        moved = np.stack(
            [(gradients * (self.signs + s)).sum(axis=1) for s in (kept, -kept)], axis=1
        )
        return float(((moved / contrast) ** 2 * rates * (1 - rates) / prepared).sum())


def by_outcome(bits: Array, gradients: Array) -> Array:
    """(shots, sites) derivatives, summed into (site, outcome)."""
    ones = (gradients * bits).sum(axis=0)
    return np.column_stack([gradients.sum(axis=0) - ones, ones])
