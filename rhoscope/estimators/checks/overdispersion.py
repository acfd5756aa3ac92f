"""Overdispersion: a poor fit taken as extra noise, so that confidence intervals allow for it.

The overdispersion is estimated from the deviance, which is what the redundant settings and the
state's positivity leave unexplained. That has few degrees of freedom, so the size is then raised
by the ratio of Student's t to the normal quantile.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.quantiles import student_quantile
from rhoscope.estimators.checks.deviance import deviances
from rhoscope.estimators.point.mle import maximise

_SIMULATIONS = 100
"""For each level of intensity fluctuations tried. They fix the mean deviance far better than one
experiment does."""
_FIRST_SCATTER, _MOST_SCATTER, _STEPS = 0.02, 1.0, 3
"""The excess deviance is about linear in the fluctuations' variance: a few secant steps suffice."""
_LEAST_DOF = 2.0
"""Below this Student's interval says nothing at all. Data that fit poorly have shown some
overdispersion, and are the less likely to have understated it."""


class Overdispersion(NamedTuple):
    """The data with their noise inflated, and that noise before allowing for its uncertainty.

    Attributes:
        scatter: The source's relative intensity fluctuations between settings, for one detector's
            counts.
        dispersion: Otherwise, how many times its shot noise each count's variance is.
    """

    data: Dataset
    scatter: float | None
    dispersion: float | None
    assumption: str


def estimate_overdispersion(data: Dataset, rng: np.random.Generator) -> Overdispersion:
    rho = maximise(data, data.table[None]).rho[0]
    observed, seed = float(deviances(data, data.table[None])[0]), int(rng.integers(2**62))

    def simulated(scatter: float) -> np.ndarray:
        noisy = replace(data, scatter=scatter)
        return deviances(data, noisy.simulate(rho, _SIMULATIONS, seed=seed))

    def student_factor(values: np.ndarray) -> float:
        dof = max(2 * values.mean() ** 2 / max(values.var(), 1e-12), _LEAST_DOF)
        return student_quantile(0.95, dof) / student_quantile(0.95, math.inf)

    null_deviances = simulated(data.scatter)
    unseen = "A fault that pushes the counts one way is not covered."
    if data.model == "poisson" and data.measurement.outcomes == 1:
        added, values = _FIRST_SCATTER, null_deviances
        for _ in range(_STEPS):
            values = simulated(math.hypot(data.scatter, added))
            shortfall = max(observed - null_deviances.mean(), 0) / max(
                values.mean() - null_deviances.mean(), 1e-3
            )
            added = min(added * math.sqrt(shortfall), _MOST_SCATTER)
        scatter = math.hypot(data.scatter, added)
        allowed = math.hypot(data.scatter, min(added * student_factor(values), _MOST_SCATTER))
        assumption = (
            f"The overdispersion is taken to be independent noise, of {100 * scatter:.2g} % in the "
            f"source's intensity; the second intervals allow for {100 * allowed:.2g} %. {unseen}"
        )
        return Overdispersion(replace(data, scatter=allowed), scatter, None, assumption)
    dispersion = max(observed / max(null_deviances.mean(), 1.0), 1.0)
    inflation = dispersion * student_factor(null_deviances) ** 2
    assumption = (
        f"The overdispersion is taken to be independent noise, of {dispersion:.3g} times the "
        f"shot-noise variance; the second intervals allow for {inflation:.3g} times. {unseen}"
    )
    thinned = replace(
        data,
        counts=data.table / inflation,
        background=None if data.background is None else data.background / inflation,
        trials=data.shots,
    )
    return Overdispersion(thinned, None, dispersion, assumption)
