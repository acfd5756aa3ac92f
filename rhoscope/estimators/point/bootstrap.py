"""Intervals from refitting counts simulated on the estimate, and on states either side of it.

Refits of a state show the estimator's bias and spread at that state. The truth is unknown, but it
lies in the `LikelihoodRegion`. Each bound is the furthest that any of its states implies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import require_memory
from rhoscope.core.metrics import density_matrix, purity
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.quantities import Interval, Quantity
from rhoscope.core.support.progress import track
from rhoscope.estimators.likelihood_region import LikelihoodRegion, likelihood_region, to_the_edge
from rhoscope.estimators.point.mle import batch_size

Replicas: TypeAlias = Callable[[Dataset, Array, int, np.random.Generator], Array]
"""From an experiment, a true state and a count to the estimates of that many simulated repeats."""

_FEWEST_REFITS = 10
_SAME_STATE = 1e-3
"""A state this near the centre, as a share of the refits' spread, needs no refits of its own."""


def default_resamples(dim: int) -> int:
    """Fewer refits as each gets dearer; the interval widens to allow for that."""
    return 200 if dim <= 16 else 100 if dim <= 32 else 40 if dim <= 64 else 20


def student(level: float, freedom: float) -> float:
    """The half width of Student's interval, in standard errors, by Fisher's expansion."""
    z = NormalDist().inv_cdf((1 + level) / 2)
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def bootstrap_bounds(value: Array, errors: Array, level: float) -> tuple[Array, Array]:
    """Bounds for quantities that are `value`, given their errors on refits (refits first).

    Near the boundary of state space estimators are biased, and the refits' own percentiles would
    count that bias twice. So the interval is the estimate plus or minus Student's t times the
    refits' spread, stretched on one side to undo the bias that they show.
    """
    half, bias = student(level, len(errors) - 1) * errors.std(axis=0, ddof=1), errors.mean(axis=0)
    return value - half - np.maximum(bias, 0), value + half - np.minimum(bias, 0)


class Replicates(NamedTuple):
    """A state, and the estimates (refits first) of experiments simulated on it."""

    truth: Array
    estimates: Array

    def true_value(self, quantity: Quantity) -> Array:
        return quantity.of(self.truth[None])[0].real

    def errors(self, quantity: Quantity) -> Array:
        return quantity.of(self.estimates).real - self.true_value(quantity)

    def implied_ends(self, quantity: Quantity, value: Array, level: float) -> tuple[Array, Array]:
        """The interval, if the estimate `value` errs as these refits do.

        Few counts make the errors skewed, so their percentiles count where they reach further.
        """
        errors = self.errors(quantity)
        half = student(level, len(errors) - 1) * errors.std(axis=0, ddof=1)
        under, over = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=0)
        bias = errors.mean(axis=0)
        return value - np.maximum(bias + half, over), value - np.minimum(bias - half, under)


def _crossing(near: Array, near_end: Array, far: Array, far_end: Array) -> Array:
    """The upper end of a linear quantity, from the ends that two states imply.

    If the further state lies beyond its own end, the counts exclude it. The end is then the value
    of the mixture of the two that lies at its own end.
    """
    inside, outside = np.maximum(near_end - near, 0), np.maximum(far - far_end, 0)
    between = near + (far - near) * inside / np.maximum(inside + outside, 1e-300)
    return np.where(outside > 0, between, far_end)


class Resampling:
    """The refits of one state or of many marginals. Each set is made when it is first needed.

    `replicate` takes a state, a count and a generator, and gives that many estimates.
    """

    def __init__(
        self,
        region: LikelihoodRegion,
        replicate: Callable[[Array, int, np.random.Generator], Array],
        resamples: int,
        seed: int,
    ) -> None:
        self.region, self._replicate = region, replicate
        self._resamples, self._seed = resamples, seed
        self._aimed: dict[bytes, Replicates] = {}

    @cached_property
    def central(self) -> Replicates:
        centre, rng = self.region.centre, np.random.default_rng(self._seed)
        return Replicates(centre, self._replicate(centre, self._resamples, rng))

    def _beside(self, state: Array, stream: int) -> Replicates:
        centre, estimates = self.central
        if np.abs(state - centre).max() < _SAME_STATE * np.abs(estimates - centre).max():
            return self.central
        count = max(self._resamples // 2, _FEWEST_REFITS)
        rng = np.random.default_rng([self._seed, stream])
        return Replicates(state, self._replicate(state, count, rng))

    @cached_property
    def purest(self) -> Replicates:
        return self._beside(self.region.purest, 1)

    @cached_property
    def lowest_rank(self) -> Replicates:
        if np.array_equal(self.region.lowest_rank, self.region.purest):
            return self.purest
        return self._beside(self.region.lowest_rank, 4)

    @cached_property
    def most_mixed(self) -> Replicates:
        return self._beside(self.region.most_mixed, 2)

    def _toward(self, target: Array) -> Replicates:
        if target.tobytes() not in self._aimed:
            self._aimed[target.tobytes()] = self._beside(self.region.nearest_to(target), 3)
        return self._aimed[target.tobytes()]

    def _to_a_match(self, fidelity: Quantity, low: Array, high: Array) -> Array:
        """The upper end, taken to 1 if it is near there and the target ket fits the counts.

        At the target a fidelity has no slope, so refits of a state beside it cannot show this.
        """
        assert fidelity.operand is not None
        near = (high < 1) & (1 - high < high - low)
        if not near.any():
            return high
        target = np.broadcast_to(density_matrix(fidelity.operand), self.region.centre.shape)
        return np.where(near & self.region.holds(target), 1.0, high)

    def _to_a_pure_state(self, quantity: Quantity, low: Array, high: Array) -> tuple[Array, Array]:
        """The ends, with one taken to a pure state's value if it is near there and one fits."""
        pure, width = purity(self.region.purest) > 1 - 1e-9, high - low
        if quantity.kind == "purity":
            return low, np.where(pure & (1 - high < width), np.maximum(high, 1), high)
        return np.where(pure & (low < width), np.minimum(low, 0), low), high

    def ends(self, quantity: Quantity, value: Array, level: float) -> tuple[Array, Array]:
        """The interval of a quantity that is `value` on the estimate."""
        ends = bootstrap_bounds(value, self.central.errors(quantity), level)
        at_centre = self.central.true_value(quantity)
        # Each state speaks for the end of the interval that it lies toward.
        beside = [self.most_mixed, self.purest]
        if quantity.kind == "fidelity" and not quantity.is_linear:
            beside.append(self.lowest_rank)  # It feels the square root of each small eigenvalue.
        speakers = [(r, r.true_value(quantity) > at_centre) for r in beside]
        low, high = ends
        if quantity.perfect is not None and quantity.operand is not None and not quantity.is_linear:
            target = density_matrix(quantity.operand)
            matches = self.region.holds(target)
            low = np.where(matches, np.minimum(low, quantity.perfect), low)
            high = np.where(matches, np.maximum(high, quantity.perfect), high)
            if not matches.all():
                speakers.append((self._toward(target), np.array(quantity.perfect == quantity.most)))
        for refits, upward in speakers:
            least, most = refits.implied_ends(quantity, value, level)
            if quantity.is_linear:
                true = refits.true_value(quantity)
                least = -_crossing(-at_centre, -ends[0], -true, -least)
                most = _crossing(at_centre, ends[1], true, most)
            low = np.where(upward, low, np.minimum(low, least))
            high = np.where(upward, np.maximum(high, most), high)
        if quantity.kind == "fidelity" and quantity.is_linear:
            high = self._to_a_match(quantity, low, high)
        if quantity.kind in ("purity", "entropy"):
            low, high = self._to_a_pure_state(quantity, low, high)
        return (low, high) if quantity.is_linear else to_the_edge(quantity, low, high)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The `Resampling` of a whole state. `centre` gives the physical state that fits best."""

    data: Dataset
    centre: Callable[[], Array]
    replicas: Replicas
    resamples: int
    seed: int

    @cached_property
    def resampling(self) -> Resampling:
        region = likelihood_region(
            self.data, self.centre(), np.random.default_rng([self.seed, 0, 1])
        )
        return Resampling(region, self._replicate, self.resamples, self.seed)

    def _replicate(self, rho: Array, count: int, rng: np.random.Generator) -> Array:
        dim, size = len(rho), batch_size(self.data)
        require_memory(80 * count * dim**2, "The bootstrap", "Ask for fewer resamples.")
        states = np.empty((count, dim, dim), complex)
        with track("Resampling for intervals", count) as advance:
            for start in range(0, count, size):
                part = min(size, count - start)
                states[start : start + part] = self.replicas(self.data, rho, part, rng)
                advance(part)
        return states

    @property
    def samples(self) -> Array:
        return self.resampling.central.estimates

    def debiased(self, quantity: Quantity, value: float) -> float:
        """The true value at which the estimator's mean would be `value`.

        The bias is interpolated between the plausible states, and held level beyond them.
        """
        resampling = self.resampling
        refits = (resampling.central, resampling.purest, resampling.most_mixed)
        biases = np.array([r.errors(quantity).mean() for r in refits])
        means = np.array([r.true_value(quantity) for r in refits]) + biases
        order = np.argsort(means)
        return value - float(np.interp(value, means[order], biases[order]))

    def interval(self, quantity: Quantity, value: float, level: float) -> Interval:
        low, high = self.resampling.ends(quantity, np.asarray(value), level)
        return Interval(value, float(low), float(high))


def bootstrap_replicates(
    states: Callable[[Dataset, Array], Array],
    data: Dataset,
    rho: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The usual `Replicas` of an estimator: the same settings, with fresh counts."""
    return states(data, data.simulate(rho, count, seed=rng))
