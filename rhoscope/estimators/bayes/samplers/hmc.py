"""Hamiltonian Monte Carlo with a learnt metric, step size and trajectory length.

The metric is diagonal plus low rank, fitted to both draws and gradients (Seyboldt, Carlson and
Carpenter's Fisher-divergence adaptation, as in nutpie). It is exact for a Gaussian from few draws.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rhoscope.core.numerics.arrays import Array, from_spectrum
from rhoscope.estimators.bayes.samplers.kernel import Tuning

_MOST_DIRECTIONS = 200
"""The rank of the metric's correction; more would cost as much as the density itself."""
_RECORDED_POINTS = 800
"""The most that the metric is fitted to, which bounds the size of its eigenvalue problems."""
_DIAGONAL_SEGMENTS = 2
"""Warm-up segments that fit only the diagonal, while the chains are still finding the bulk."""
_LEAST_RIDGE, _RIDGE = 0.001, 0.5
"""The ridge is `_RIDGE` times parameters over points, about the noise of such a covariance."""
_BOX = 1e3
"""A diverging trajectory is clipped to this, so that it is rejected without an overflow."""


@dataclass(frozen=True)
class Hamiltonian:
    """`density` gives the log-density and its gradient; `scales` is a first guess at widths.

    Attributes:
        warm_up: Segments that grow, as each metric lets the next see further; the last tunes
            only the step.
        acceptance: The rate that the step is tuned to. Stan's, a little above the optimum for a
            Gaussian, which is safer near a boundary.
        gain: How hard each result moves the log of the step; it decays as 1 / sqrt(iteration).
        first_step: In units of `scales`, which may be far too wide.
        first_time, time: A trajectory's length in standard deviations, before and after the metric
            is learnt. A quarter period, pi / 2, gives an independent draw of a Gaussian.
        time_jitter, step_jitter: Ranges of random factors, which avoid resonances.
        short_probability, short_step: How often, and by what factor, a step is cut to free a chain
            from a stiff place.
        most_steps: Bounds the cost of a trajectory while the step is still tiny.
    """

    density: Callable[[Array], tuple[Array, Array]]
    scales: Array
    warm_up: tuple[int, ...] = (15, 20, 25, 40, 60, 40)
    discard: float = 0.0
    acceptance: float = 0.8
    gain: float = 2.5
    first_step: float = 0.1
    first_time: float = 1.0
    time: float = 2.0
    time_jitter: tuple[float, float] = (0.4, 1.6)
    step_jitter: tuple[float, float] = (0.8, 1.1)
    short_probability: float = 0.1
    short_step: float = 0.3
    most_steps: int = 128

    def start(self, positions: Array) -> Tuning:
        groups, _, size = positions.shape
        return {
            "scales": np.broadcast_to(self.scales, (groups, 1, size)).copy(),
            "axes": np.zeros((groups, size, 1)),
            "stretches": np.zeros((groups, 1, 1)),
            "step": np.full((groups, 1, 1), self.first_step),
            "time": np.array(self.first_time),
        }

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
        scales, axes, stretches = tuning["scales"], tuning["axes"], tuning["stretches"]
        reshaped = bool(stretches.any())

        def stretched(vectors: Array) -> Array:
            if not reshaped:
                return vectors
            return vectors + (vectors @ axes * stretches) @ axes.swapaxes(1, 2)

        value, force = self.density(positions)
        step = np.broadcast_to(tuning["step"], (*value.shape, 1)).copy()
        kept, forces, accepted, sizes = [], [], [], []
        for iteration in range(draws * thin):
            length = tuning["time"] * rng.uniform(*self.time_jitter) / np.median(step)
            steps = int(np.clip(np.ceil(length), 2, self.most_steps))
            size = step * np.where(
                rng.random(step.shape) < self.short_probability,
                self.short_step,
                rng.uniform(*self.step_jitter, step.shape),
            )
            momentum = rng.standard_normal(positions.shape)
            energy = np.vecdot(momentum, momentum) / 2 - value
            moved, kick = positions, stretched(scales * force)
            with np.errstate(all="ignore"):
                for _ in range(steps):
                    momentum = momentum + size / 2 * kick
                    moved = moved + size * scales * stretched(momentum)
                    moved = np.where(np.abs(moved) < _BOX, moved, _BOX)
                    new_value, new_force = self.density(moved)
                    kick = stretched(scales * new_force)
                    momentum += size / 2 * kick
                change = energy - np.vecdot(momentum, momentum) / 2 + new_value
                accept_probability = np.nan_to_num(np.exp(np.minimum(change, 0)))
            take = rng.random(accept_probability.shape) < accept_probability
            positions = np.where(take[..., None], moved, positions)
            value, force = (
                np.where(take, new_value, value),
                np.where(take[..., None], new_force, force),
            )
            accepted.append(accept_probability)
            if warming:
                step *= np.exp(
                    (accept_probability[..., None] - self.acceptance)
                    * self.gain
                    / (iteration + 1) ** 0.5
                )
                sizes.append(step[..., 0].copy())
                forces.append(force)
            if (iteration + 1) % thin == 0:
                kept.append(positions)
        records = {"accepted": np.mean(accepted, axis=0)}
        if warming:
            records["forces"] = np.stack(forces, axis=2)
            records["step"] = np.log(sizes[len(sizes) // 2 :]).mean(axis=0)
        return np.stack(kept, axis=2), records

    def tune(self, tuning: Tuning, draws: Array, records: Tuning, segment: int) -> Tuning:
        if segment >= len(self.warm_up):
            return tuning
        tuned = {**tuning, "step": np.exp(np.median(records["step"], axis=1))[:, None, None]}
        if segment == len(self.warm_up) - 1:
            return tuned
        early = segment < _DIAGONAL_SEGMENTS
        points, forces = (
            array[:, :, array.shape[2] // 3 * early :].reshape(len(array), -1, array.shape[3])
            for array in (draws, records["forces"])
        )
        every = -(-points.shape[1] // _RECORDED_POINTS)
        points, forces = (a[:, ::every] - a.mean(axis=1, keepdims=True) for a in (points, forces))
        ratio = points.std(axis=1, keepdims=True) / (forces.std(axis=1, keepdims=True) + 1e-300)
        tuned["scales"] = scales = np.sqrt(np.where(ratio > 0, ratio, tuning["scales"] ** 2 / 100))
        if not early:
            tuned["axes"], tuned["stretches"] = _low_rank(points / scales, forces * scales)
            tuned["time"] = np.array(self.time)
        return tuned


def _power(matrices: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return from_spectrum(np.maximum(values, 1e-12) ** exponent, vectors)


def _low_rank(points: Array, forces: Array) -> tuple[Array, Array]:
    """The extreme axes of the geometric mean of cov(points) and cov(forces)^-1, and sd - 1."""
    _, count, size = points.shape
    basis = None
    if size > 2 * count:
        basis = np.linalg.qr(np.concatenate([points, forces], axis=1).swapaxes(1, 2))[0]
        points, forces = points @ basis, forces @ basis
    # The ridge pulls axes that so few points cannot support back to 1.
    ridge = (_LEAST_RIDGE + _RIDGE * size / count) * np.eye(points.shape[2])
    point_covariance, force_covariance = (
        a.swapaxes(1, 2) @ a / count + ridge for a in (points, forces)
    )
    sqrt, inverse = _power(force_covariance, 0.5), _power(force_covariance, -0.5)
    values, vectors = np.linalg.eigh(
        inverse @ _power(sqrt @ point_covariance @ sqrt, 0.5) @ inverse
    )
    values = np.maximum(values, 1e-12)
    order = np.argsort(-np.abs(np.log(values)), axis=1)[:, None, :_MOST_DIRECTIONS]
    vectors = np.take_along_axis(vectors, order, axis=2)
    stretches = np.sqrt(np.take_along_axis(values[:, None], order, axis=2)) - 1
    return vectors if basis is None else basis @ vectors, stretches
