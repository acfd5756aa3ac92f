"""The two published samplers: preconditioned Crank-Nicolson, and Metropolis in Gibbs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.bayes.samplers.kernel import Tuning

_JOINT_ACCEPTANCE, _SINGLE_ACCEPTANCE = 0.25, 0.44
"""The best rates for a random walk in many dimensions and in one (Roberts, Gelman and Gilks)."""
_GAIN_HALVES_AT = 20
"""In segments. The adaptation must diminish for the chain to keep its stationary distribution."""


def _adapted(step: Array, accepted: Array, goal: float, gain: float) -> Array:
    return step * np.exp(gain * (accepted - goal))


@dataclass(frozen=True)
class CrankNicolson:
    """pCN for standard normal parameters. The proposal keeps the prior, so only the likelihood
    enters the accept step. The step is tuned to accept a quarter, ever more gently."""

    log_likelihood: Callable[[Array], Array]
    warm_up: tuple[int, ...] = (100,) * 10
    discard: float = 0.5

    def start(self, positions: Array) -> Tuning:
        return {"step": np.full((len(positions), 1, 1), 0.1)}

    def advance(
        self,
        positions: Array,
        tuning: Tuning,
        draws: int,
        thin: int,
        rng: np.random.Generator,
        *,
        warming: bool,
    ) -> tuple[Array, Tuning]:
        step, value = tuning["step"], self.log_likelihood(positions)
        kept, accepted = [], np.zeros(value.shape)
        for iteration in range(draws * thin):
            moved = np.sqrt(1 - step**2) * positions + step * rng.standard_normal(positions.shape)
            new_value = self.log_likelihood(moved)
            take = -rng.exponential(size=value.shape) < new_value - value
            positions = np.where(take[..., None], moved, positions)
            value = np.where(take, new_value, value)
            accepted += take
            if (iteration + 1) % thin == 0:
                kept.append(positions)
        return np.stack(kept, axis=2), {"accepted": accepted / (draws * thin)}

    def tune(self, tuning: Tuning, draws: Array, records: Tuning, segment: int) -> Tuning:
        accepted = records["accepted"].mean(axis=1)[:, None, None]
        gain = 3 / (1 + segment / _GAIN_HALVES_AT)
        return {"step": np.minimum(_adapted(tuning["step"], accepted, _JOINT_ACCEPTANCE, gain), 1)}


@dataclass(frozen=True)
class Gibbs:
    """A symmetric Gaussian Metropolis step on each parameter in turn; one draw is one sweep."""

    log_density: Callable[[Array], Array]
    scale: float
    warm_up: tuple[int, ...] = (20,) * 10
    discard: float = 0.3

    def start(self, positions: Array) -> Tuning:
        return {"step": np.full((len(positions), 1, positions.shape[2]), self.scale)}

    def advance(
        self,
        positions: Array,
        tuning: Tuning,
        draws: int,
        thin: int,
        rng: np.random.Generator,
        *,
        warming: bool,
    ) -> tuple[Array, Tuning]:
        value, kept, accepted = self.log_density(positions), [], np.zeros(positions.shape)
        for sweep in range(draws * thin):
            jumps = tuning["step"] * rng.standard_normal(positions.shape)
            for index in range(positions.shape[2]):
                moved = positions.copy()
                moved[..., index] += jumps[..., index]
                new_value = self.log_density(moved)
                take = -rng.exponential(size=value.shape) < new_value - value
                positions = np.where(take[..., None], moved, positions)
                value = np.where(take, new_value, value)
                accepted[..., index] += take
            if (sweep + 1) % thin == 0:
                kept.append(positions)
        return np.stack(kept, axis=2), {"accepted": accepted / (draws * thin)}

    def tune(self, tuning: Tuning, draws: Array, records: Tuning, segment: int) -> Tuning:
        accepted = records["accepted"].mean(axis=1, keepdims=True)
        return {
            "step": _adapted(
                tuning["step"], accepted, _SINGLE_ACCEPTANCE, 2 / (1 + segment / _GAIN_HALVES_AT)
            )
        }
