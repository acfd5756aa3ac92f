"""Preconditioned L-BFGS on a factor of the state, for a batch of likelihoods at once.

sigma = R R^dagger keeps the state positive. The curvature along a column of R grows with that
column's weight, so the initial inverse Hessian is (R^dagger R + damping)^-1, applied from the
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
from rhoscope.estimators.point.two_sided import TwoSidedMetric, suits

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
"""A refused step costs a whole evaluation, so the length changes by more than the usual 2."""
_TWO_SIDED = 256
"""The dimension from which the two-sided metric saves more than it costs."""

# Stopping.
_CHECK_EVERY = 5
"""Steps between looks at the slope, and between new preconditioners, which cost an inversion."""
_CERTIFY_EVERY = 50
"""Steps between certificates even while the slope is large, since it can overstate the gap."""
_NEAR = 10
"""The certificate is tried once N times the slope is within this many tolerances."""
_NEAR_ENOUGH = 2.5
"""Within this many, `scripts/study refits` finds a state about as good as a certified one."""
_HOPEFUL = 2
"""A large problem tries it again when its slope predicts a gap of this many tolerances."""
_STALLED = 1e-12
"""A step length that moves the state by no more than rounding."""
_SETTLED_SLOPE = 1e-8
"""Rounding hides what a step along a smaller slope gains."""
_ROUGH_SLOPE, _ROUGH_LENGTH = 3e-6, 0.01
"""Single precision has run out at a slope this small, or once steps are refused down to this."""

# Rank.
_ADAPT_EVERY = 10
"""Steps between changes of rank, each of which costs a restart."""
_ALIVE = 1e-3
"""A column lives if it holds this share of a mixed state's eigenvalue, or shrinks by less."""
_SPARE_COLUMNS = 4
"""The fewest that are kept beyond the living ones, or added, to hold what may yet grow."""
_WORTH_SHRINKING = 0.8
"""Columns are dropped only if that leaves under this share of them."""
_SEED_WEIGHT = 1e-4
"""A new column's share of a mixed state's eigenvalue: too small to spoil the fit so far."""


class _Descent:
    """The iterates of the problems still running. Vectors are real rows, (batch, 2 dim rank)."""

    def __init__(self, likelihood: Likelihood, root: Array) -> None:
        self.likelihood, self.dim = likelihood, root.shape[1]
        self.length = np.ones(len(root))
        self.two_sided: TwoSidedMetric | None = None
        # Directions need not be exact, and a large memory takes longer to read than to use.
        self._coarse = np.float32 if likelihood.rough else np.float64
        size = _LARGE_MEMORY if self.dim >= LARGE else _MEMORY
        self.memory = Memory(len(root), size, 2 * root[0].size, self._coarse)
        self.restart(root)

    def restart(self, root: Array) -> None:
        self.point = self.row(root.astype(np.complex64 if self.likelihood.rough else complex))
        self.value, self.pull, self.slope = self.evaluate(self.point)
        self.precondition()

    def row(self, matrices: Array) -> Array:
        return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(matrices.real.dtype)

    def matrix(self, rows: Array) -> Array:
        kind = np.complex64 if rows.itemsize == 4 else complex
        return rows.view(kind).reshape(len(rows), self.dim, -1)

    def evaluate(self, point: Array) -> tuple[Array, Array, Array]:
        root = self.matrix(point)
        value, pull = self.likelihood.evaluate(root @ dagger(root))
        return value, pull, 2 * (point - self.row(pull @ root))

    def sigma(self) -> Array:
        root = self.matrix(self.point).astype(complex, copy=False)
        return root @ dagger(root)

    def precondition(self) -> None:
        root = self.matrix(self.point)
        damping = max(_DAMPING_PER_LEVEL / self.dim, _LEAST_DAMPING)
        inverse = np.linalg.inv(dagger(root) @ root + damping * np.eye(root.shape[2]))
        self.metric = inverse.astype(np.result_type(self._coarse, np.complex64), copy=False)
        if self.two_sided is not None:
            self.two_sided.follow(root[0])

    def renew_two_sided(self) -> None:
        root = self.matrix(self.point)[0]
        self.two_sided = TwoSidedMetric(self.pull[0], root) if suits(root) else None

    def _times_metric(self, rows: Array) -> Array:
        if self.two_sided is not None:
            return self.row(self.two_sided(self.matrix(rows)))
        return self.row(self.matrix(rows) @ self.metric)

    def step(self) -> None:
        step = self.memory.direction(self.slope, self._times_metric, _FIRST_STEP / self.dim)
        step *= self.length[:, None]
        point = self.point + step
        value, pull, slope = self.evaluate(point)
        descent, rise = np.vecdot(self.slope, step), value - self.value
        change = slope - self.slope
        curvature = np.vecdot(step, change)
        # Below the rounding error of f, the slope at the far end decides instead.
        good = curvature <= -_MOST_CURVATURE * descent
        if not self.likelihood.rough:
            good = (rise <= _ARMIJO * descent) | (good & (rise <= _ROUNDING * (1 + np.abs(value))))
        self.length = np.minimum(self.length * np.where(good, _BACKTRACK, 1 / _BACKTRACK), 1)
        if not good.all():
            if not good.any():
                return
            bad = ~good
            point[bad], value[bad] = self.point[bad], self.value[bad]
            pull[bad], slope[bad] = self.pull[bad], self.slope[bad]
            step[bad] = change[bad] = curvature[bad] = 0
        self.point, self.value, self.pull, self.slope = point, value, pull, slope
        self.memory.add(step, change, curvature)

    def keep(self, rows: Array) -> None:
        self.likelihood = self.likelihood.subset(rows)
        for name in ("point", "value", "pull", "slope", "length", "metric"):
            setattr(self, name, getattr(self, name)[rows])
        self.memory.keep(rows)

    def _living(self) -> tuple[int, Array]:
        """How many columns are alive, and the turn that sorts them by weight."""
        root = self.matrix(self.point)
        weights, turn = np.linalg.eigh((dagger(root) @ root)[0])
        columns = root[0] @ turn
        pulled = np.vecdot(columns.T, (self.pull[0] @ columns).T).real
        slack = 1 - pulled / np.maximum(weights, np.finfo(weights.dtype).tiny)
        return int(((weights > _ALIVE / self.dim) | (slack < _ALIVE)).sum()), turn

    def has_room(self) -> bool:
        """Whether the solution needs no more columns than there are."""
        rank = self.metric.shape[1]
        return rank == self.dim or self._living()[0] < rank - 1

    def adapt_rank(self) -> None:
        """Drop the columns that have died, or add some if none has, along the top of G."""
        root = self.matrix(self.point)
        rank, (alive, turn) = root.shape[2], self._living()
        wanted = min(self.dim, alive + max(_SPARE_COLUMNS, alive // 8))
        if wanted < _WORTH_SHRINKING * rank:
            resize, extra = turn[:, -wanted:], 0.0
        elif alive >= rank - 1 and rank < self.dim:
            more = min(self.dim - rank, max(_SPARE_COLUMNS, rank // 2))
            outside = np.linalg.qr(root[0], mode="complete")[0][:, rank:]
            top = np.linalg.eigh(dagger(outside) @ self.pull[0] @ outside)[1][:, -more:]
            resize = np.eye(rank, rank + more)
            extra = np.pad(outside @ top, ((0, 0), (rank, 0))) * np.sqrt(_SEED_WEIGHT / self.dim)
        else:
            return
        resize = resize.astype(self.metric.dtype)
        self.memory.carry_over(lambda rows: self.row(self.matrix(rows) @ resize))
        self.restart(root @ resize + extra)


def descend_at_rank(
    likelihood: Likelihood, root: Array, nats: float, iterations: int = 2000
) -> tuple[Array, Array]:
    """A local minimum with as many columns as `root` has: each sigma, and whether it settled.

    The problem is not convex, so there is no certificate. It has settled once N times the slope
    is under `nats`.
    """
    state = _Descent(likelihood, root)
    goal = np.maximum(nats, _SETTLED_SLOPE * likelihood.totals)
    settled = np.zeros(len(root), bool)
    for iteration in range(1, iterations + 1):
        state.step()
        if iteration % _CHECK_EVERY == 0:
            settled = likelihood.totals * np.linalg.norm(state.slope, axis=1) < goal
            if (settled | (state.length < _STALLED)).all():
                break
            state.precondition()
    return state.sigma(), settled


def descend(
    likelihood: Likelihood, root: Array, tolerance: Array, iterations: int, *, certify: bool = True
) -> tuple[Array, Array]:
    """Minimise from the factors `root`; return each sigma and its certified gap.

    Unless it must `certify`, a large problem stops where single precision has brought the slope
    near the tolerance. Its gap is then NaN.
    """
    count, dim, _ = root.shape
    solutions, gaps = np.empty((count, dim, dim), complex), np.empty(count)
    active, lone = np.arange(count), count == 1 and dim >= LARGE
    likelihood.rough = lone and likelihood.blocked
    two_sided = likelihood.rough and dim >= _TWO_SIDED
    state = _Descent(likelihood, root)
    worth_certifying = (_NEAR_ENOUGH if likelihood.rough and not certify else _NEAR) * tolerance
    for iteration in range(1, iterations + 1):
        state.step()
        last = iteration == iterations
        if iteration % _CHECK_EVERY and not last:
            continue
        stalled = state.length < _STALLED
        slope = np.linalg.norm(state.slope, axis=1)
        near = state.likelihood.totals * slope < worth_certifying[active]
        if likelihood.rough and near[0] and not certify and state.has_room():
            return state.sigma(), np.full(1, np.nan)
        if likelihood.rough and (
            last or near[0] or state.length[0] < _ROUGH_LENGTH or slope[0] < _ROUGH_SLOPE
        ):
            likelihood.rough = False
            state.restart(state.matrix(state.point))
        # The certificate costs an eigenvalue problem, so it waits until the slope is small.
        if not likelihood.rough and (
            last or (near | stalled).any() or iteration % _CERTIFY_EVERY == 0
        ):
            solutions[active] = sigma = state.sigma()
            gaps[active] = state.likelihood.gap(sigma, state.pull)
            going = (gaps[active] > tolerance[active]) & ~stalled
            if last or not going.any():
                break
            if lone:  # The gap falls about as the slope does.
                worth_certifying = _HOPEFUL * likelihood.totals * slope * tolerance / gaps
            if not going.all():
                state.keep(going)
                active = active[going]
        if lone and iteration % _ADAPT_EVERY == 0:
            state.adapt_rank()
        due = state.two_sided is None or iteration % _CERTIFY_EVERY == 0
        if two_sided and due and not likelihood.rough:
            state.renew_two_sided()
        state.precondition()
    return solutions, gaps
