"""Runs a kernel in short segments until its chains converge, with thinning, saving and resuming."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.support.progress import track
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.estimators.bayes.samplers.kernel import Kernel, Tuning

_SEGMENT = 32
"""Draws between looks at the clock and at Ctrl-C, and in one task for a worker."""
_SAVE_SECONDS = 30.0
"""The most work that a kill can lose."""
_CHECK_GROWTH = 1.25
"""Convergence is tested each time the chains grow by this factor, since a test is not cheap."""


@dataclass
class Chains:
    """Everything needed to continue a run.

    Attributes:
        draws: (groups, chains, draws, parameters), one for every `thin` steps since warm-up.
        accepted: The acceptance rate of the latest segment.
    """

    positions: Array
    tuning: Tuning
    draws: Array
    segment: int = 0
    thin: int = 1
    seconds: float = 0.0
    accepted: float = 0.0
    interrupted: bool = field(default=False, compare=False)

    def to_arrays(self) -> dict[str, Array]:
        numbers = np.array([self.segment, self.thin, self.seconds, self.accepted])
        tuning = {f"tuning.{name}": value for name, value in self.tuning.items()}
        return {"positions": self.positions, "draws": self.draws, "numbers": numbers, **tuning}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Chains:
        tuning = {name[7:]: value for name, value in arrays.items() if name.startswith("tuning.")}
        segment, thin, seconds, accepted = arrays["numbers"].tolist()
        return cls(
            arrays["positions"], tuning, arrays["draws"], int(segment), int(thin), seconds, accepted
        )


def diagnose(series: Array) -> tuple[Array, Array]:
    """Each group's worst rank-normalised R-hat and bulk effective sample size, by ArviZ.

    `series` is (groups, chains, draws, quantities).
    """
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(series, chain_axis=1, draw_axis=2, method="rank")
        ess = array_stats.ess(series, chain_axis=1, draw_axis=2, method="bulk")
    return np.nan_to_num(rhat, nan=np.inf).max(axis=1), np.nan_to_num(ess).min(axis=1)


def usable(kernel: Kernel, chains: Chains) -> Array:
    """The draws that are left after burn-in."""
    return chains.draws[:, :, int(kernel.discard * chains.draws.shape[2]) :]


def _run_segment(
    kernel: Kernel, positions: Array, chains: Chains, draws: int, seed: list[int], warming: bool
) -> tuple[Array, Tuning]:
    with one_blas_thread():
        rng = np.random.default_rng(seed)
        # Memory layout affects rounding, and differs once arrays have crossed to a worker.
        tuning = {name: np.array(value, order="C") for name, value in chains.tuning.items()}
        return kernel.advance(positions.copy(), tuning, draws, chains.thin, rng, warming=warming)


def run_chains(
    kernel: Kernel,
    chains: Chains,
    finished: Callable[[Array], bool],
    *,
    seed: int,
    seconds: float,
    most_draws: int,
    separately: bool,
    workers: int = -1,
    save: Callable[[Chains], None] | None = None,
) -> Chains:
    """Continue `chains` until `finished(draws)`, `seconds` have passed, or Ctrl-C.

    Args:
        most_draws: When a chain holds this many, every other one is dropped and thinning doubles.
        separately: Run each chain as its own task on `workers` processes, rather than all as one
            batch. Streams belong to tasks, so the number of workers changes nothing.
    """
    from joblib import Parallel, delayed

    began = saved = time.perf_counter()
    count = chains.positions.shape[1]
    tasks = [slice(c, c + 1) for c in range(count)] if separately else [slice(None)]
    checked = 0.0
    try:
        with (
            Parallel(workers if separately else 1, max_nbytes=None) as pool,
            track("Sampling the posterior") as advance,
            one_blas_thread(),
        ):
            while True:
                kept = usable(kernel, chains)
                steps = kept.shape[2] * chains.thin
                if kept.shape[2] >= 2 * _SEGMENT and steps >= _CHECK_GROWTH * checked:
                    checked = steps
                    if finished(kept):
                        break
                if time.perf_counter() - began > seconds:
                    break
                warming = chains.segment < len(kernel.warm_up)
                length = kernel.warm_up[chains.segment] if warming else _SEGMENT
                light = Chains(chains.positions, chains.tuning, np.empty(0), thin=chains.thin)
                results = pool(
                    delayed(_run_segment)(
                        kernel,
                        chains.positions[:, task],
                        light,
                        length,
                        [seed, chains.segment, i],
                        warming,
                    )
                    for i, task in enumerate(tasks)
                )
                chains = _extended(kernel, chains, results, warming, most_draws)
                advance(1)
                if save is not None and time.perf_counter() - saved > _SAVE_SECONDS:
                    save(chains)
                    saved = time.perf_counter()
    except KeyboardInterrupt:
        chains.interrupted = True
    chains.seconds += time.perf_counter() - began
    if save is not None:
        save(chains)
    return chains


def _extended(
    kernel: Kernel, chains: Chains, results: list[tuple[Array, Tuning]], warming: bool, most: int
) -> Chains:
    fresh = np.concatenate([draws for draws, _ in results], axis=1)
    records = {
        name: np.concatenate([r[name] for _, r in results], axis=1) for name in results[0][1]
    }
    draws, thin = chains.draws, chains.thin
    if not warming:
        draws = np.concatenate([draws, fresh], axis=2)
        if draws.shape[2] >= most:
            draws, thin = draws[:, :, 1::2].copy(), 2 * thin
    tuning = kernel.tune(chains.tuning, fresh, records, chains.segment)
    accepted = float(records["accepted"].mean())
    return Chains(
        fresh[:, :, -1], tuning, draws, chains.segment + 1, thin, chains.seconds, accepted
    )
