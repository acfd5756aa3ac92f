"""What `run`, `resume`, `fit` and `report` do with a dataset."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rhoscope.analysis.checks.checking import check, overdispersion_of
from rhoscope.analysis.checks.verdict import is_cheap
from rhoscope.analysis.data_summary import describe_data
from rhoscope.analysis.fitting import fit, fit_marginals, marginals_of_interest
from rhoscope.analysis.kinds.marginals import describe_marginals
from rhoscope.analysis.kinds.process import _describe_overdispersion as describe_process_misfit
from rhoscope.analysis.kinds.process import describe_process
from rhoscope.analysis.kinds.state import (
    _describe_other_prior,
    _describe_overdispersion,
    describe_estimate,
)
from rhoscope.circuits.preparation import Preparation
from rhoscope.cli.options import Fitting, announce_unused
from rhoscope.cli.questions import SMALL_QUBITS, ObservableOptions, answer_fidelity
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.experiment import worst_drift
from rhoscope.core.errors import RhoscopeError, announce, collecting_notices
from rhoscope.core.summary import Summary
from rhoscope.estimators.bayes.sampling import Bayes
from rhoscope.estimators.channels.estimate import ProcessEstimate


def analyse(
    title: str,
    data: Dataset,
    target: Preparation | None,
    fitting: Fitting,
    seed: int,
    folder: Path | None,
    *,
    questions: ObservableOptions,
    whole: bool = False,
    fully: bool = False,
    paged: bool = False,
    subsets: Sequence[Sequence[int]] | None = None,
    locality: int | None = None,
) -> Summary:
    """Estimate and check. `fully` and `paged` are as for `describe_check`.

    `subsets` or `locality` asks for marginals in place of the whole state. With `questions`, a
    large state is fitted only if it is asked for: by those two, `whole`, or an estimator's name.
    """
    summary = Summary(title, values={"seed": seed})
    if data.inputs and questions:
        raise RhoscopeError(
            "Observables and subsystems are of a state. Leave them out for a process."
        )
    if target is not None and target.branch is not None and data.condition is not None:
        target = _branch_of(target, data.condition.bits)
    asked = (
        subsets is not None or locality is not None or fitting.estimator not in ("mle", "shadow")
    )
    if not (asked or whole):
        questions = questions.or_usual(data)
    planned = data.plan is not None and not asked
    large = len(data.measurement.sites) > SMALL_QUBITS
    if planned or (questions and large and not (asked or whole)):
        if planned:
            answer_fidelity(summary, data, target)
        questions.answer(summary, data, fitting.estimator, seed)
        describe_data(summary, data)
        _check_without_a_state(summary, data, fitting, seed, fully)
        return summary
    estimator = fitting.resolved()
    checkpoint = fitting.checkpoint_or(folder)
    if locality is not None:
        data = replace(data, subsets=None)  # All of that size, not only those that a run chose.
    chosen, interrupted = marginals_of_interest(data, subsets, locality), False
    if fitting.other_prior and (chosen is not None or not isinstance(estimator, Bayes)):
        announce_unused(["--other-prior"], "it is for a Bayesian fit of the whole state")
    if chosen is not None:
        announce_unused({*fitting.flags} & {"--rank"}, "it is for a fit of the whole state")
        marginals = fit_marginals(
            data,
            estimator,
            subsets=subsets,
            locality=locality,
            seed=seed,
            resamples=fitting.resamples,
            checkpoint=checkpoint,
        )
        describe_marginals(summary, marginals, target)
    else:
        estimate = fit(
            data,
            estimator,
            seed=seed,
            resamples=fitting.resamples,
            checkpoint=checkpoint,
            rank=fitting.chosen_rank(),
        )
        if isinstance(estimate, ProcessEstimate):
            describe_process(summary, estimate, target)
        else:
            describe_estimate(summary, estimate, target)
        interrupted = estimate.diagnostics.get("interrupted", False)
        # The spiked prior is the remedy for the others, so they are no check on it.
        leans = estimate.converged and estimate.diagnostics.get("leans_on_prior")
        leans = leans and estimate.diagnostics["prior"] != "spiked"
        if (
            isinstance(estimator, Bayes)
            and not interrupted
            and (leans if fitting.other_prior is None else fitting.other_prior)
        ):
            other = replace(
                estimator, prior="bures" if estimator.prior == "spiked" else "spiked", sampler="hmc"
            )
            with collecting_notices():  # Its notes would repeat those of the first fit.
                second = fit(data, other, seed=seed, checkpoint=checkpoint)
            _describe_other_prior(summary, second, target)
    questions.answer(summary, data, fitting.estimator, seed)
    describe_data(summary, data)
    wanted = is_cheap(data, chosen) if fitting.check is None else fitting.check
    if wanted and not interrupted:
        verdict = check(data, seed=seed, subsets=subsets, locality=locality)
        verdict._add_to(summary)
        verdict._add_diagnosis_to(summary)
        if data.inputs:
            describe_process_misfit(summary, verdict)
        misfits = verdict.systematic_error and verdict.data is not None and chosen is None
        if (
            misfits
            and fitting.resamples != 0
            and verdict.tests["likelihood_ratio"].fails(verdict.alpha)
        ):
            excess = overdispersion_of(data, seed)
            with collecting_notices():
                noisier = fit(excess.data, seed=seed, resamples=fitting.resamples)
            _describe_overdispersion(summary, excess, noisier, target)
    elif fitting.check is None and not data.rates:
        summary.verdict = (
            "Not tested for systematic errors, which is slower at this size. Add --check."
        )
    return summary


def _branch_of(state: Preparation, bits: str) -> Preparation | None:
    """None for a branch that only noise leads to."""
    assert state.branch is not None
    branch = state.branch(bits)
    try:
        _ = branch.ideal
    except RhoscopeError as error:
        announce([str(error)])
        return None
    return branch


def _check_without_a_state(
    summary: Summary, data: Dataset, fitting: Fitting, seed: int, fully: bool
) -> None:
    announce_unused(
        {*fitting.flags} & {"--resamples", "--rank", "--other-prior"}, "no state was fitted"
    )
    if fitting.check:
        try:
            return check(data, seed=seed)._add_to(summary)
        except RhoscopeError as error:  # The figures above are not lost to it.
            announce([f"The counts could not be checked. {error}"])
    summary.verdict = "Not tested for systematic errors, since no state was fitted."
    if (
        data.drift
        and fitting.check is not False
        and (drift := worst_drift(data.drift)).p_value < 0.05
    ):
        summary.alarm = summary.values["systematic_error"] = True
        summary.verdict = (
            f"Systematic error (p <= {max(drift.p_value, 1e-12):.2g}): qubit {drift.qubit} changed "
            "between the two passes of the run."
        )
    return None
