"""Which single fault would explain the counts best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.exposure import EVENTS, Exposure
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.support.progress import track
from rhoscope.estimators.checks.deviance import fitted_means
from rhoscope.estimators.likelihood import deviance_terms
from rhoscope.estimators.point.batched_mle import maximise_each
from rhoscope.estimators.point.mle import Maxima
from rhoscope.optics.faults import KINDS, Fault, along_axes, possible_kinds

TIE = 4.0
"""Candidates whose scores differ by less than this cannot be told apart."""
_ANGLES = np.array([-45.0, -30, -18, -9, -3, 0, 3, 9, 18, 30, 45])
_FAR_ANGLES = np.array([-75.0, -60, 60, 75])
_RATIOS = np.exp(np.array([-1.2, -0.6, -0.25, -0.08, 0, 0.08, 0.25, 0.6, 1.2]))
_NOT_SEARCHED = ("hwp", "matrix", "drift")
"""A half-wave offset only rotates the state, so no data show it. The others have no one value."""


@dataclass(frozen=True)
class Candidate:
    """A fault at its best value.

    Attributes:
        deviance: The residual deviance with the fault in the POVM.
        score: The deviance, plus 2 if a value was fitted (Akaike).
        span: The least and greatest values tried that fit about as well.
    """

    fault: Fault
    deviance: float
    score: float
    span: tuple[float, float] | None = None


def corrected(data: Dataset, fault: Fault | str) -> Dataset:
    """The same counts with a known fault folded into their POVM elements, ready to fit again."""
    fault = Fault.parse(fault)
    note = f"The POVM elements assume a fault on {fault.description}."
    if fault.kind != "efficiency":
        return replace(
            data, measurement=fault.applied_to(data.measurement), notes=(*data.notes, note)
        )
    measurement = data.measurement
    (position,) = measurement.positions([fault.qubit])
    if measurement.sites[position].outcomes != 2:
        raise RhoscopeError("An efficiency ratio needs two detectors on the qubit. Leave it out.")
    outcome = np.indices([site.outcomes for site in measurement.sites])[position].ravel()
    weights, exposure = np.where(outcome, fault.value, 1.0), data.exposure
    if data.model == "multinomial":
        # Each setting's unknown number of photons is what its counts imply at these efficiencies.
        weights = weights * (data.table / weights).sum(axis=1, keepdims=True)
        exposure = Exposure(unit=EVENTS)
    elif measurement.weights is not None:
        weights = weights * measurement.weights
    measurement = replace(measurement, weights=weights)
    return replace(
        data, measurement=measurement, model="poisson", exposure=exposure, notes=(*data.notes, note)
    )


def _deviances(data: Dataset, faults: Sequence[Fault]) -> list[float]:
    """The residual deviance with each of these faults in the POVM."""
    experiments, deviances = [corrected(data, fault) for fault in faults], []
    maxima = maximise_each(experiments, tolerance=0.05, iterations=300)
    for row, faulty in enumerate(experiments):
        own = Maxima(*(column[row : row + 1] for column in maxima))
        means = fitted_means(faulty, data.table[None], own)[0]
        if data.model == "multinomial":
            means *= data.totals[:, None] / np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
        deviances.append(float(deviance_terms(data.table, means).sum()))
    return deviances


def _scan(
    deviances: Callable[[list[float]], list[float]], grid: Array, rival: float
) -> dict[float, float]:
    """The deviance on a grid, and around each dip that might compete with `rival`."""
    from scipy.optimize import minimize_scalar

    tried = dict(zip(grid.tolist(), deviances(grid.tolist()), strict=True))
    values = np.array(list(tried.values()))

    def recorded(value: float) -> float:
        (tried[float(value)],) = deviances([float(value)])
        return tried[float(value)]

    padded = np.r_[np.inf, values, np.inf]
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    for dip in dips[np.argsort(values[dips])][:2].tolist():
        left, right = max(dip - 1, 0), min(dip + 1, len(grid) - 1)
        # A parabola through a dip's neighbours cannot fall further than this.
        if values[dip] - (max(values[left], values[right]) - values[dip]) / 2 < rival + 10 * TIE:
            options = {"xatol": (grid[right] - grid[left]) / 300}
            minimize_scalar(recorded, bounds=(grid[left], grid[right]), options=options)
    return tried


def diagnose(data: Dataset) -> tuple[Candidate, ...]:
    """Every fault of one qubit that the apparatus can have, best first."""
    sites = data.measurement.sites
    kinds = [kind for kind in possible_kinds(data.apparatus) if kind not in _NOT_SEARCHED]
    if "fast-axis" in kinds:
        kinds.remove("flip-y")  # With wave plates they are one fault.
    cases = [
        (kind, qubit)
        for kind in kinds
        for qubit, site in enumerate(reversed(sites))
        if site.dim == 2 and (site.outcomes == 2 if kind == "efficiency" else along_axes(site))
    ]
    candidates: list[Candidate] = []
    with track("Trying faults", len(cases)) as advance:
        for kind, qubit in cases:
            candidates.append(
                _best(data, kind, qubit, min((c.score for c in candidates), default=np.inf))
            )
            advance(1)
    return tuple(sorted(candidates, key=lambda candidate: candidate.score))


def _best(data: Dataset, kind: str, qubit: int, rival: float) -> Candidate:
    if not KINDS[kind][0]:
        (deviance,) = _deviances(data, [Fault(kind, qubit)])
        return Candidate(Fault(kind, qubit), deviance, deviance)
    grid = {"efficiency": _RATIOS, "qwp": np.sort(np.r_[_ANGLES, _FAR_ANGLES])}.get(kind, _ANGLES)
    tried = _scan(
        lambda values: _deviances(data, [Fault(kind, qubit, v) for v in values]), grid, rival
    )
    least = min(tried.values())
    neutral = 1.0 if kind == "efficiency" else 0.0
    # Of values that the data cannot separate, the mildest is the most probable in a laboratory.
    best = min((v for v in tried if tried[v] < least + 0.2), key=lambda v: abs(v - neutral))
    close = [value for value in tried if tried[value] < least + TIE]
    return Candidate(Fault(kind, qubit, round(best, 3)), least, least + 2, (min(close), max(close)))
