"""Summaries of a check, a comparison and a validation."""

from dataclasses import asdict
from functools import partial
from typing import Any

from rhoscope.core.summary import Picture, Summary, Table
from rhoscope.estimators.checks.result import Check
from rhoscope.protocols.registry import known_contenders
from rhoscope.report import plots
from rhoscope.report.device import device_summary
from rhoscope.report.methods import check_methods
from rhoscope.studies.compare.advice import OFF_ANGLE
from rhoscope.studies.compare.comparison import Comparison
from rhoscope.studies.compare.records import Allocation, Budget
from rhoscope.studies.validate.records import DeviceValidation, Validation


def describe_check(summary: Summary, check: Check, *, fully: bool, paged: bool = False) -> None:
    """The verdict. `fully` prints its tests, diagnosis and blind spots; `paged` finds the diagnosis
    for a page, which holds them all."""
    summary.verdict, summary.alarm = check.reason, check.systematic_error
    summary.values |= {
        "systematic_error": check.systematic_error,
        "p_value": check.p_value,
        "alpha": check.alpha,
        "reason": check.reason,
        "tests": {name: test._asdict() for name, test in check.tests.items()},
        "blind_spots": check.blind_spots,
    }
    if check.residuals:
        summary.pictures.append(
            Picture("The settings that fit worst.", partial(plots.plot_residuals, check))
        )
    summary.methods += check_methods(check)
    summary.tables.insert(0, Table("tests", "Tests", *check.table(), page_only=not fully))
    (summary.remarks if fully else summary.details).extend(check.blind_spots)
    if not (fully or paged):
        ahead = "the likely fault" if check.systematic_error else "what it could have missed"
        summary.hints.append(f"`rhoscope check` shows the tests and {ahead}.")
        return
    if not check.systematic_error:
        return
    worst = list(check.residuals.items())
    summary.values |= {
        "worst_settings": [{"setting": label, "score": score} for label, score in worst[:10]],
        "diagnosis": check.diagnosis,
        "candidates": [
            {
                "fault": str(c.fault),
                **asdict(c.fault),
                "deviance": c.deviance,
                "score": c.score,
                "span": c.span,
            }
            for c in check.candidates
        ],
    }
    if worst:
        listed = [[label, f"{score:.1f}"] for label, score in worst]
        summary.tables.insert(
            1,
            Table(
                "residuals",
                "Settings that fit worst",
                ["Setting", "Standard deviations"],
                listed,
                5,
                not fully,
            ),
        )
    if check.candidates:
        listed = [
            [str(c.fault), c.fault.description, f"{c.deviance:.1f}"] for c in check.candidates
        ]
        summary.tables.insert(
            1,
            Table(
                "candidates",
                "Candidate faults",
                ["Fault", "Meaning", "Deviance"],
                listed,
                5,
                not fully,
            ),
        )
        summary.remarks.append(check.diagnosis)
        if check.explained:
            fault = check.candidates[0].fault
            summary.remarks.append(f"To refit under it: rhoscope fit FILE --correct {fault}")


def _describe_allocation(summary: Summary, name: str, equal: Budget, unequal: Allocation) -> None:
    if not (unequal.shots and unequal.interval and unequal.gain and equal.interval):
        return
    low, high = (f"{end:,}" if end else "?" for end in unequal.interval)
    most, least_if_equal = unequal.interval[1], equal.interval[0]
    outcome = "no clear gain"
    if most is not None and least_if_equal is not None:
        if most < least_if_equal:
            outcome = f"a gain of {unequal.gain:.2f}x"
        elif unequal.gain < 1:
            outcome = "no gain, so keep them equal"
    text = f"{name} then needs {unequal.shots:,} ({low} to {high}): {outcome}"
    summary.facts.append(("Unequal shots", text))
    shares = sorted(unequal.shares.items(), key=lambda item: -item[1])
    summary.tables.append(
        Table("allocation", f"Shares of shots for {name}", ["Setting", "Share"], shares, 0)
    )


def _describe_advice(summary: Summary, found: Comparison) -> None:
    budgets = found.protocols
    if any(budget.if_off for budget in budgets.values()):
        text = f"the shots needed after an unforeseen ry({OFF_ANGLE}) on qubit 0"
        summary.facts.append(("If a little off", text))
    if common := max(budget.proved_at or 0 for budget in budgets.values()):
        text = f"half the 95 % interval that each protocol's own data give, at {common:,} shots"
        summary.facts.append(("Fidelity known to", text))
    summary.notes += [
        f"At this budget {name} ({budget.shots:,} shots) draws every setting of {budget.same_as} "
        "many times. They are one experiment, and are not ranked."
        for name, budget in budgets.items()
        if budget.same_as
    ]
    if found.recommendation.command:
        summary.command = found.recommendation.command


def comparison_summary(found: Comparison) -> Summary:
    task = {"state": " for the whole state", "pairs": " for the worst pair"}.get(found.task, "")
    summary = Summary(f"{found.state} on {found.backend}: shots to reach {found.goal}{task}")
    summary.answer, summary.values = found.recommendation.text, asdict(found)
    summary.tables.append(Table("comparison", "", *found.table()))
    readout = "corrected, with its calibration counted" if found.mitigated else "not corrected"
    error = "median infidelity to the state that the backend really prepares"
    trials = max(point.trials for budget in found.protocols.values() for point in budget.curve)
    if found.width is not None:
        error = "median full width of the 95 % interval on the fidelity to the intended state"
    summary.facts += [
        ("Error", error),
        (
            "Method",
            f"{found.estimator}; {trials} trials either side of the goal; seed {found.seed}",
        ),
        ("Readout", readout),
    ]
    _describe_advice(summary, found)
    contenders = {name: c for name, c in known_contenders().items() if name in found.protocols}
    for name, contender in contenders.items():
        if contender.with_shares is not None and found.allocation is not None:
            _describe_allocation(summary, name, found.protocols[name], found.allocation)
        if contender.baseline and (fisher := found.protocols[name].fisher):
            shots, start = fisher.coefficient / found.infidelity, fisher.valid_from
            text = (
                f"predicts {shots:,.0f} shots for {name}"
                if shots >= start
                else f"does not apply below {start:.1g} shots: the state is too near the boundary"
            )
            summary.facts.append(("Fisher limit", text))
    curves = [
        [name, *point.values()]
        for name, result in found.protocols.items()
        for point in result.curve
    ]
    columns = next(iter(found.protocols.values())).curve[0]
    summary.tables.append(Table("curves", "Curves", ["protocol", *columns], curves, 0))
    summary.notes += [
        f"{name} does not apply: {why}." for name, why in found.not_applicable.items()
    ]
    if (
        found.width is None
        and (best := contenders.get(found.recommendation.shots or ""))
        and best.caveat
    ):
        summary.notes.append(best.caveat)
    caption = "Medians with their quartiles. Triangles mark the budgets in the table."
    summary.pictures.append(Picture(caption, partial(plots.plot_comparison, found)))
    return summary


def validation_summary(found: Validation) -> Summary:
    if isinstance(found, DeviceValidation):
        return device_summary(found)
    summary = Summary(
        f"{found.backend} against its noise model", verdict=found.verdict, alarm=not found.passed
    )
    flagged = [name for name, result in found.protocols.items() if result.systematic_error]
    summary.values = {
        **asdict(found),
        "shots": sum(r.shots for r in found.protocols.values()),
        "shots_per_circuit": found.shots,
    }
    summary.values["systematic_error"] = bool(flagged)
    summary.tables.append(
        Table(
            "validation",
            "Fidelities (for marginals: the worst, readout corrected)",
            *found.table(),
        )
    )
    qubits = [[q.qubit, f"{q.readout_error:.4f}", f"{q.model:.4f}"] for q in found.worst_qubits]
    pairs = [
        [" ".join(map(str, p.qubits)), f"{p.fidelity:.4f}", f"{p.model:.4f}"]
        for p in found.worst_pairs
    ]
    tables: list[tuple[str, list[str], list[Any]]] = [
        ("qubits", ["Qubit", "Readout error"], qubits),
        ("pairs", ["Qubits", "Fidelity"], pairs),
    ]
    for name, header, rows in tables:
        if rows:
            summary.tables.append(Table(name, f"Worst {name}", [*header, "Model"], rows, 4))
    if alarmed := [name for name, result in found.protocols.items() if result.systematic_error]:
        summary.notes.append(
            f"No state fits the counts of {' or '.join(alarmed)}. Noise in the measurement can do "
            "that even where the model has it too, so this is not part of the verdict."
        )
    summary.notes += [f"{name} was skipped. {why}" for name, why in found.not_applicable.items()]
    return summary
