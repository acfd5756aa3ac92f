"""Preconditioned L-BFGS on a factor of the state, for a batch of likelihoods at once.

sigma = T T^dagger keeps the state positive. The curvature along a column of the factor T grows with
that column's weight, so the initial inverse Hessian is (T^dagger T + damping)^-1, applied from the
right. Each problem has its own step length and leaves the batch once it is certified. SciPy's
L-BFGS-B offers neither a preconditioner nor a batch.

A lone large problem also works at about the rank of its solution, and in single precision until
that stops helping. The largest may finish with a `TwoSidedMetric`. The certificate is always of
the full problem, in double precision.
"""

import numpy as np

from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.estimators.likelihood import Likelihood
from rhoscope.estimators.point.lbfgs_memory import Memory
from rhoscope.estimators.point.two_sided import TwoSidedMetric, has_noise_floor

LARGE = 32
"""The dimension from which a lone problem adapts its rank."""

# Steps.
_MEMORY, _LARGE_MEMORY = 6, 12
"""Past steps kept. More of them pay only where an evaluation costs far more than their use."""
_DAMPING_PER_LEVEL, _LEAST_DAMPING = 0.3, 0.015
"""The damping is this share of a mixed state's eigenvalue, so that an empty column's step stays
finite; the floor keeps it so in large dimensions."""
_FIRST_STEP = 0.25
"""Over the dimension: a short step for when no curvature has been seen yet."""
_ARMIJO = 1e-4
"""The usual least share of the promised descent that a step must deliver."""
_MOST_CURVATURE = 1.9
"""On a parabola a step lowers f while its curvature is under twice its descent."""
_ROUNDING = 1e-14
"""The relative error of f in double precision."""
_BACKTRACK = 4
"""A rejected step costs a whole evaluation, so the length changes by more than the usual 2."""
_TWO_SIDED = 256
"""The dimension from which the two-sided metric saves more than it costs."""

# Stopping.
_CHECK_EVERY = 5
"""Steps between gradient checks, and between new preconditioners, which cost an inversion."""
_CERTIFY_EVERY = 50
"""Steps between certificates even while the gradient is large, since it can overstate the gap."""
_NEAR = 10
"""The certificate is tried once N times the gradient's norm is within this many tolerances."""
_NEAR_ENOUGH = 2.5
"""Within this many, `scripts/study replicates` finds a state about as good as a certified one."""
_HOPEFUL = 2
"""A large problem tries it again when its gradient predicts a gap of this many tolerances."""
_STALLED = 1e-12
"""A step length that moves the state by no more than rounding."""
_CONVERGED_GRADIENT = 1e-8
"""Rounding hides what a step along a smaller gradient gains."""
_SINGLE_PRECISION_GRADIENT, _SINGLE_PRECISION_LENGTH = 3e-6, 0.01
"""Single precision has run out at a gradient this small, or once steps backtrack to this length."""

# Rank.
_ADAPT_EVERY = 10
"""Steps between changes of rank, each of which costs a restart."""
_ACTIVE = 1e-3
"""A column is active if it holds this share of a mixed state's eigenvalue, or shrinks by less."""
_SPARE_COLUMNS = 4
"""The fewest that are kept beyond the active ones, or added, to hold what may yet grow."""
_WORTH_SHRINKING = 0.8
"""Columns are dropped only if that leaves under this share of them."""
_SEED_WEIGHT = 1e-4
"""A new column's share of a mixed state's eigenvalue: too small to spoil the fit so far."""


class _Optimiser:
    """The iterates of the problems still running. Vectors are real rows, (batch, 2 dim rank)."""

    def __init__(self, likelihood: Likelihood, factor: Array) -> None:
        self.likelihood, self.dim = likelihood, factor.shape[1]
        self.length = np.ones(len(factor))
        self.two_sided: TwoSidedMetric | None = None
        # Directions need not be exact, and a large memory takes longer to read than to use.
        self._direction_dtype = np.float32 if likelihood.single_precision else np.float64
        size = _LARGE_MEMORY if self.dim >= LARGE else _MEMORY
        self.memory = Memory(len(factor), size, 2 * factor[0].size, self._direction_dtype)
        self.restart(factor)

    def restart(self, factor: Array) -> None:
        self.point = self.row(
            factor.astype(np.complex64 if self.likelihood.single_precision else complex)
        )
        self.value, self.r_operator, self.gradient = self.evaluate(self.point)
        self.precondition()

    def row(self, matrices: Array) -> Array:
        return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(matrices.real.dtype)

    def matrix(self, rows: Array) -> Array:
        kind = np.complex64 if rows.itemsize == 4 else complex
        return rows.view(kind).reshape(len(rows), self.dim, -1)

    def evaluate(self, point: Array) -> tuple[Array, Array, Array]:
        factor = self.matrix(point)
        value, r_operator = self.likelihood.evaluate(factor @ dagger(factor))
        return value, r_operator, 2 * (point - self.row(r_operator @ factor))

    def sigma(self) -> Array:
        factor = self.matrix(self.point).astype(complex, copy=False)
        return factor @ dagger(factor)

    def precondition(self) -> None:
        factor = self.matrix(self.point)
        damping = max(_DAMPING_PER_LEVEL / self.dim, _LEAST_DAMPING)
        inverse = np.linalg.inv(dagger(factor) @ factor + damping * np.eye(factor.shape[2]))
        self.metric = inverse.astype(
            np.result_type(self._direction_dtype, np.complex64), copy=False
        )
        if self.two_sided is not None:
            self.two_sided.follow(factor[0])

    def renew_two_sided(self) -> None:
        factor = self.matrix(self.point)[0]
        self.two_sided = (
            TwoSidedMetric(self.r_operator[0], factor) if has_noise_floor(factor) else None
        )

    def _times_metric(self, rows: Array) -> Array:
        if self.two_sided is not None:
            return self.row(self.two_sided(self.matrix(rows)))
        return self.row(self.matrix(rows) @ self.metric)

    def step(self) -> None:
        step = self.memory.direction(self.gradient, self._times_metric, _FIRST_STEP / self.dim)
        step *= self.length[:, None]
        point = self.point + step
        value, r_operator, gradient = self.evaluate(point)
        descent, rise = np.vecdot(self.gradient, step), value - self.value
        change = gradient - self.gradient
        curvature = np.vecdot(step, change)
        # Below the rounding error of f, the gradient at the far end decides instead.
        good = curvature <= -_MOST_CURVATURE * descent
        if not self.likelihood.single_precision:
            good = (rise <= _ARMIJO * descent) | (good & (rise <= _ROUNDING * (1 + np.abs(value))))
        self.length = np.minimum(self.length * np.where(good, _BACKTRACK, 1 / _BACKTRACK), 1)
        if not good.all():
            if not good.any():
                return
            bad = ~good
            point[bad], value[bad] = self.point[bad], self.value[bad]
            r_operator[bad], gradient[bad] = self.r_operator[bad], self.gradient[bad]
            step[bad] = change[bad] = curvature[bad] = 0
        self.point, self.value, self.r_operator, self.gradient = point, value, r_operator, gradient
        self.memory.add(step, change, curvature)

    def keep(self, rows: Array) -> None:
        self.likelihood = self.likelihood.subset(rows)
        for name in ("point", "value", "r_operator", "gradient", "length", "metric"):
            setattr(self, name, getattr(self, name)[rows])
        self.memory.keep(rows)

    def _active_columns(self) -> tuple[int, Array]:
        """How many columns are active, and the rotation that sorts them by weight."""
        factor = self.matrix(self.point)
        weights, rotation = np.linalg.eigh((dagger(factor) @ factor)[0])
        columns = factor[0] @ rotation
        r_means = np.vecdot(columns.T, (self.r_operator[0] @ columns).T).real
        slack = 1 - r_means / np.maximum(weights, np.finfo(weights.dtype).tiny)
        return int(((weights > _ACTIVE / self.dim) | (slack < _ACTIVE)).sum()), rotation

    def has_room(self) -> bool:
        """Whether the solution needs no more columns than there are."""
        rank = self.metric.shape[1]
        return rank == self.dim or self._active_columns()[0] < rank - 1

    def adapt_rank(self) -> None:
        """Drop the inactive columns, or if there are none, add some along G's top eigenvectors."""
        factor = self.matrix(self.point)
        rank, (active, rotation) = factor.shape[2], self._active_columns()
        wanted = min(self.dim, active + max(_SPARE_COLUMNS, active // 8))
        if wanted < _WORTH_SHRINKING * rank:
            resize, extra = rotation[:, -wanted:], 0.0
        elif active >= rank - 1 and rank < self.dim:
            more = min(self.dim - rank, max(_SPARE_COLUMNS, rank // 2))
            outside = np.linalg.qr(factor[0], mode="complete")[0][:, rank:]
            top = np.linalg.eigh(dagger(outside) @ self.r_operator[0] @ outside)[1][:, -more:]
            resize = np.eye(rank, rank + more)
            extra = np.pad(outside @ top, ((0, 0), (rank, 0))) * np.sqrt(_SEED_WEIGHT / self.dim)
        else:
            return
        resize = resize.astype(self.metric.dtype)
        self.memory.carry_over(lambda rows: self.row(self.matrix(rows) @ resize))
        self.restart(factor @ resize + extra)


def minimise_at_rank(
    likelihood: Likelihood, factor: Array, nats: float, iterations: int = 2000
) -> tuple[Array, Array]:
    """A local minimum with as many columns as `factor` has: each sigma, and whether it converged.

    The problem is not convex, so there is no certificate. It has converged once N times the
    gradient's norm is under `nats`.
    """
    state = _Optimiser(likelihood, factor)
    goal = np.maximum(nats, _CONVERGED_GRADIENT * likelihood.totals)
    converged = np.zeros(len(factor), bool)
    for iteration in range(1, iterations + 1):
        state.step()
        if iteration % _CHECK_EVERY == 0:
            converged = likelihood.totals * np.linalg.norm(state.gradient, axis=1) < goal
            if (converged | (state.length < _STALLED)).all():
                break
            state.precondition()
    return state.sigma(), converged


def minimise(
    likelihood: Likelihood,
    factor: Array,
    tolerance: Array,
    iterations: int,
    *,
    certify: bool = True,
) -> tuple[Array, Array]:
    """Minimise from the factors `factor`; return each sigma and its certified gap.

    Unless it must `certify`, a large problem stops where single precision has brought the gradient
    near the tolerance. Its gap is then NaN.
    """
    count, dim, _ = factor.shape
    solutions, gaps = np.empty((count, dim, dim), complex), np.empty(count)
    active, lone = np.arange(count), count == 1 and dim >= LARGE
    likelihood.single_precision = lone and likelihood.blocked
    two_sided = likelihood.single_precision and dim >= _TWO_SIDED
    state = _Optimiser(likelihood, factor)
    worth_certifying = (
        _NEAR_ENOUGH if likelihood.single_precision and not certify else _NEAR
    ) * tolerance
    for iteration in range(1, iterations + 1):
        state.step()
        last = iteration == iterations
        if iteration % _CHECK_EVERY and not last:
            continue
        stalled = state.length < _STALLED
        gradient = np.linalg.norm(state.gradient, axis=1)
        near = state.likelihood.totals * gradient < worth_certifying[active]
        if likelihood.single_precision and near[0] and not certify and state.has_room():
            return state.sigma(), np.full(1, np.nan)
        if likelihood.single_precision and (
            last
            or near[0]
            or state.length[0] < _SINGLE_PRECISION_LENGTH
            or gradient[0] < _SINGLE_PRECISION_GRADIENT
        ):
            likelihood.single_precision = False
            state.restart(state.matrix(state.point))
        # The certificate costs an eigenvalue problem, so it waits until the gradient is small.
        if not likelihood.single_precision and (
            last or (near | stalled).any() or iteration % _CERTIFY_EVERY == 0
        ):
            solutions[active] = sigma = state.sigma()
            gaps[active] = state.likelihood.gap(sigma, state.r_operator)
            going = (gaps[active] > tolerance[active]) & ~stalled
            if last or not going.any():
                break
            if lone:  # The gap falls about as the gradient does.
                worth_certifying = _HOPEFUL * likelihood.totals * gradient * tolerance / gaps
            if not going.all():
                state.keep(going)
                active = active[going]
        if lone and iteration % _ADAPT_EVERY == 0:
            state.adapt_rank()
        due = state.two_sided is None or iteration % _CERTIFY_EVERY == 0
        if two_sided and due and not likelihood.single_precision:
            state.renew_two_sided()
        state.precondition()
    return solutions, gaps
