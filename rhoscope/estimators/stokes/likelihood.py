"""The joint likelihood of all rounds of HOM polarimetry, and its profiles.

Along an axis n the overlap is F = V ((s . n)^2 + 1 - g), and with the identity F = V g.
The "open" model has V = 1 and a global purity g between (1 + s^2) / 2 and 1; g = 1 is a globally
pure photon. The "product" model is rho_pol (x) tau: g = (1 + s^2) / 2 and V = tr tau^2. The
"polarised" model has |s| = 1.

Parameters: s1, s2, s3; u in [0, 1], which sets g or 1 - V; then the coincidence floor and ceiling
and the survival of H and of V, which are fixed by the optics unless references were measured.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.optics.hom_settings import HomSetting, frequencies, magnitudes, optics_of, overlaps

_RATIO_ERROR = 0.02
"""Relative error allowed for Eq. A3, which is only first order in the detectors' efficiency."""


class StokesLikelihood:
    """Half the deviance of HOM counts under one model: "open", "product" or "polarised"."""

    def __init__(self, data: Dataset, model: str) -> None:
        self.model, self._sizes, self._purity = model, magnitudes(data), overlaps(data)["I"]
        rows = np.flatnonzero(data.totals)
        self.settings = [HomSetting.parse(data.measurement.labels[row]) for row in rows]
        self.trials, self.frequencies = data.totals[rows], data.table[rows, 1] / data.totals[rows]
        kinds = np.array([setting.kind for setting in self.settings])
        self._axes = np.array([setting.axis for setting in self.settings])
        self._identity, self._ratio = kinds == "I", kinds == "ratio"
        self._lossy = np.array([setting.lossy for setting in self.settings])
        self._known = np.array([_known_value(setting) for setting in self.settings])
        optics, by_label = optics_of(data), frequencies(data)
        defaults = [*map(optics.coincidences, (1, 0)), *map(optics.survival, optics.transmission)]
        groups = [
            [f for x, f in by_label.items() if x.startswith(p)]
            for p in ("same", "cross", "loss:H", "loss:V")
        ]
        self.response = np.array([np.mean(g or [d]) for g, d in zip(groups, defaults, strict=True)])
        self._transmission = optics.transmission
        self.free = np.array([True] * 4 + [bool(group) for group in groups])
        variance = (
            np.maximum(self.frequencies * (1 - self.frequencies), 1 / self.trials) / self.trials
        )
        # Where equal references differ by more than shot noise, the device's noise depends on the
        # state. That overdispersion is added to the variance of every setting.
        same = kinds == "same"
        self.excess_variance = (
            max(np.var(self.frequencies[same], ddof=1) - variance[same].mean(), 0)
            if same.sum() > 1
            else 0.0
        )
        extra = (
            self.excess_variance
            + self._ratio * (_RATIO_ERROR * self.frequencies * (1 - self.frequencies)) ** 2
        )
        self.effective_trials = self.trials * variance / (variance + extra)
        self._unit = 1 / np.sqrt(self.effective_trials.max())

    def probabilities(self, x: Array) -> Array:
        """(..., parameters) -> (..., settings)."""
        s, (u, floor, ceiling, high, low) = x[..., :3], x[..., 3:].T[..., None]
        if self.model == "polarised":
            s = s / np.maximum(np.linalg.norm(s, axis=-1, keepdims=True), 1e-9)
        along, depolarised = s @ self._axes.T, (1 - np.vecdot(s, s)[..., None]) / 2
        scale, impurity = (1 - u, depolarised) if self.model == "product" else (1, u * depolarised)
        overlap = scale * np.where(self._identity, 1 - impurity, along**2 + impurity)
        value = np.where(np.isnan(self._known), np.where(self._lossy, along, overlap), self._known)
        survival = (high * (1 + value) + low * (1 - value)) / 2
        passed = (self._transmission[0] * (1 + value) + self._transmission[1] * (1 - value)) / 2
        lossy = np.where(self._ratio, passed / (1 + passed), survival)
        return np.where(self._lossy, lossy, ceiling - (ceiling - floor) * value)

    def terms(self, x: Array) -> Array:
        """Each setting's half deviance. It continues smoothly past probabilities 0 and 1."""
        probability, edge = self.probabilities(x), 0.01 / self.effective_trials
        total = np.zeros(probability.shape)
        for observed, mean in (
            (self.frequencies, probability),
            (1 - self.frequencies, 1 - probability),
        ):
            log = np.log(np.maximum(mean, edge)) + np.minimum(mean / edge - 1, 0)
            total += observed * (np.log(np.maximum(observed, 1e-300)) - log)
        return self.effective_trials * total

    def __call__(self, x: Array) -> float:
        return float(self.terms(x).sum())

    def solve(
        self, objective: Callable[[Array], float], start: Array, *limits: Callable[[Array], float]
    ) -> Array:
        """Minimise over the free parameters, keeping |s| <= 1 and each limit >= 0."""
        from scipy.optimize import minimize

        def full(z: Array) -> Array:
            x = start.copy()
            x[self.free] = z * self._unit
            return x

        def constraint(z: Array) -> Array:
            x = full(z)
            return np.array([(1 - x[:3] @ x[:3]) / self._unit, *(limit(x) for limit in limits)])

        shifts = 1e-5 * self._unit * np.eye(8)[self.free]

        def gradient(z: Array) -> Array:
            values = self.terms(full(z) + np.concatenate([shifts, -shifts])).sum(axis=1)
            return (values[: len(z)] - values[len(z) :]) / 2e-5

        bounds = np.array([(-1, 1)] * 3 + [(0, 1)] * 5)[self.free] / self._unit
        options: dict[str, Any] = {"maxiter": 200, "ftol": 1e-5, "eps": 1e-5}
        result = minimize(
            lambda z: objective(full(z)),
            start[self.free] / self._unit,
            jac=gradient if objective is self else None,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": constraint},
            options=options,
        )
        x = full(result.x if np.isfinite(result.x).all() else start[self.free] / self._unit)
        x[:3] /= max(1.0, float(np.linalg.norm(x[:3])))
        return x

    def modes(self) -> list[Array]:
        """The distinct local maxima reached from the eight sign patterns, best first."""
        sizes = np.maximum(self._sizes, 0.03)
        length = np.linalg.norm(sizes)
        sizes *= 0.999 / length if length > 0.999 or self.model == "polarised" else 1
        depolarised = (1 - sizes @ sizes) / 2
        u = (
            1 - self._purity / (1 - depolarised)
            if self.model == "product"
            else (1 - self._purity) / depolarised
        )
        u = float(np.clip(u, 0, 1))
        starts = [
            np.r_[sizes * signs, u, self.response] for signs in itertools.product((1, -1), repeat=3)
        ]
        costs = np.array([self(start) for start in starts])
        likely = [
            start for start, cost in zip(starts, costs, strict=True) if cost < 3 * costs.min() + 50
        ]
        maxima: list[Array] = []
        for x in sorted((min(self.solve(self, s), s, key=self) for s in likely), key=self):
            if all(np.linalg.norm(x[:3] - other[:3]) > self._unit for other in maxima):
                maxima.append(x)
        return maxima

    def profile_bounds(
        self, quantity: Callable[[Array], float], modes: list[Array], drop: float
    ) -> tuple[float, float]:
        """The least and greatest `quantity` within `drop` nats of the best mode."""
        ceiling, values = self(modes[0]) + drop, []

        def scaled(sign: int, x: Array) -> float:
            return sign * quantity(x) / self._unit

        for mode in modes:
            if self(mode) <= ceiling:
                values.append(quantity(mode))
                for sign in (1, -1):
                    x = self.solve(partial(scaled, sign), mode, lambda x: ceiling - self(x))
                    values.append(quantity(self._pulled_in(mode, x, ceiling + 0.01)))
        return min(values), max(values)

    def _pulled_in(self, inside: Array, x: Array, ceiling: float) -> Array:
        """`x`, or if the solver stopped outside the region, the last point on the way to it."""
        if self(x) <= ceiling:
            return x
        for _ in range(30):
            middle = (inside + x) / 2
            inside, x = (middle, x) if self(middle) <= ceiling else (inside, middle)
        return inside


def _known_value(setting: HomSetting) -> float:
    """A reference's overlap, or its s1 at the loss; NaN for the unknown photon."""
    if setting.reference is None:
        return np.nan
    if setting.lossy:
        return {"H": 1.0, "V": -1.0}.get(setting.reference, 0.0)
    return float(setting.kind == "same")
