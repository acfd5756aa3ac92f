"""Counts that misfit, with the excess taken as more noise, so that intervals allow for it.

The size of the excess is found from the deviance, which is what the redundant settings and the
state's positivity leave unexplained. That has few degrees of freedom, so the size is then raised
by the ratio of Student's t to the normal quantile.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.estimators.checks.deviance import deviances
from rhoscope.estimators.point.mle import maximise

_SIMULATIONS = 100
"""For each scatter tried. They fix the mean deviance far better than one experiment does."""
_FIRST_SCATTER, _MOST_SCATTER, _STEPS = 0.02, 1.0, 3
"""The excess deviance grows about as the scatter squared, so a few secant steps settle it."""
_LEAST_FREEDOM = 2.0
"""Below this Student's interval says nothing at all. Data that misfit have shown some excess, and
are the less likely to have understated it."""


class Overdispersion(NamedTuple):
    """The data as noisy as their misfit says, and that noise before the allowance for its doubt.

    Attributes:
        scatter: The source's relative noise between settings, for one detector's counts.
        dispersion: Otherwise, how many times its shot noise each count's variance is.
    """

    data: Dataset
    scatter: float | None
    dispersion: float | None
    assumption: str


def estimate_overdispersion(data: Dataset, rng: np.random.Generator) -> Overdispersion:
    from scipy.special import ndtri, stdtrit

    rho = maximise(data, data.table[None]).rho[0]
    observed, seed = float(deviances(data, data.table[None])[0]), int(rng.integers(2**62))

    def simulated(scatter: float) -> np.ndarray:
        noisy = replace(data, scatter=scatter)
        return deviances(data, noisy.simulate(rho, _SIMULATIONS, seed=seed))

    def allowance(values: np.ndarray) -> float:
        freedom = max(2 * values.mean() ** 2 / max(values.var(), 1e-12), _LEAST_FREEDOM)
        return float(stdtrit(freedom, 0.975) / ndtri(0.975))

    usual = simulated(data.scatter)
    unseen = "A fault that pushes the counts one way is not covered."
    if data.model == "poisson" and data.measurement.outcomes == 1:
        added, values = _FIRST_SCATTER, usual
        for _ in range(_STEPS):
            values = simulated(math.hypot(data.scatter, added))
            short = max(observed - usual.mean(), 0) / max(values.mean() - usual.mean(), 1e-3)
            added = min(added * math.sqrt(short), _MOST_SCATTER)
        scatter = math.hypot(data.scatter, added)
        allowed = math.hypot(data.scatter, min(added * allowance(values), _MOST_SCATTER))
        assumption = (
            f"The misfit is taken to be independent noise, of {100 * scatter:.2g} % in the "
            f"source's brightness; the second intervals allow for {100 * allowed:.2g} %. {unseen}"
        )
        return Overdispersion(replace(data, scatter=allowed), scatter, None, assumption)
    dispersion = max(observed / max(usual.mean(), 1.0), 1.0)
    fewer = dispersion * allowance(usual) ** 2
    assumption = (
        f"The misfit is taken to be independent noise, of {dispersion:.3g} times the shots' "
        f"variance; the second intervals allow for {fewer:.3g} times. {unseen}"
    )
    thinned = replace(
        data,
        counts=data.table / fewer,
        background=None if data.background is None else data.background / fewer,
        trials=data.shots,
    )
    return Overdispersion(thinned, None, dispersion, assumption)
