"""From a dataset to its verdict, and to what a misfit means for its intervals."""

from collections.abc import Sequence
from dataclasses import replace

from rhoscope.analysis.checks.misreading import with_misreading
from rhoscope.analysis.checks.result import Check
from rhoscope.analysis.checks.verdict import check_counts
from rhoscope.analysis.fitting import checked_dataset, marginals_of_interest
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.core.numerics.arrays import Seed, generator
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.estimators.checks.overdispersion import Overdispersion, estimate_overdispersion
from rhoscope.estimators.point.estimate import require_counts
from rhoscope.estimators.registry import (
    known_estimators,
    linear_in_the_state,
)


def check(
    data: Dataset,
    *,
    alpha: float = 0.05,
    seed: Seed = None,
    simulations: int | None = None,
    subsets: Sequence[Sequence[int]] | None = None,
    locality: int | None = None,
) -> Check:
    """Test the counts for systematic errors, flagging at most `alpha` of clean datasets.

    `subsets` or `locality` tests those marginals, as for overlapping data.

    >>> import rhoscope as rs
    >>> rs.check(rs.run(rs.Pauli(), "dot", faults=["qwp:1:10"], seed=1), seed=1).systematic_error
    True
    """
    if not 1e-4 <= alpha <= 0.5:
        raise RhoscopeError(f"The false-alarm rate is {alpha}. Give 0.0001 to 0.5, such as 0.05.")
    tests = [e.misfit for e in known_estimators() if e.misfit and e.takes(checked_dataset(data))]
    if not tests and not linear_in_the_state(data):
        raise RhoscopeError(
            "These counts are not linear in the state, and no estimator of them has a test of fit. "
            "Register one with `misfit`."
        )
    found = check_counts(
        data,
        alpha=alpha,
        seed=seed,
        simulations=simulations,
        subsets=marginals_of_interest(data, subsets, locality),
        own_test=tests[-1] if tests else None,
    )
    with one_blas_thread():
        return with_misreading(found)


def allow_for_excess(data: Dataset, *, seed: Seed = None) -> Dataset:
    """Data that misfit, marked as noisier by as much as would explain it.

    Intervals from fitting them allow for the excess. Their notes say what that assumes.
    """
    excess = overdispersion_of(data, seed)
    announce([excess.assumption])
    return replace(excess.data, notes=(*data.notes, excess.assumption))


def overdispersion_of(data: Dataset, seed: Seed) -> Overdispersion:
    if checked_dataset(data).rates or not linear_in_the_state(data):
        raise RhoscopeError(
            "The excess is found from counts that are linear in the state. Give such counts."
        )
    require_counts(data)
    with one_blas_thread():
        return estimate_overdispersion(data, generator(seed))
