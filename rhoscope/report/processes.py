"""The summary of a process, with its transfer matrix."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.core.metrics import density_matrix
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Picture, Summary, Table, matrix_json
from rhoscope.estimators.channels.choi import transfer_matrix
from rhoscope.estimators.channels.estimate import ProcessEstimate
from rhoscope.estimators.checks.result import Check
from rhoscope.report.methods import process_methods

_MOST_ERRORS, _MOST_NAMED, _MOST_LABELS = 15, 3, 16


def _words(qubits: int) -> list[str]:
    return ["".join(word) for word in itertools.product("IXYZ", repeat=qubits)]


def describe_process(
    summary: Summary, estimate: ProcessEstimate, target: Preparation | None
) -> None:
    data, matrix = estimate.data, estimate.transfer_matrix
    summary.values |= {"choi": matrix_json(estimate.choi), "estimator": estimate.estimator}
    summary.pictures.append(
        Picture("The Pauli transfer matrix.", partial(_plot_transfer, matrix, 1.0))
    )
    if target is not None:
        _describe_target(summary, estimate, target)
    summary.add("unitarity", "Unitarity", unitarity := estimate.unitarity())
    summary.answer = summary.answer or f"Unitarity {unitarity}"
    if data.model == "poisson":
        summary.add("success_probability", "Success probability", estimate.success_probability())
    facts = ("determined", "parameters", "converged", "log_likelihood", "gap", "seconds")
    summary.values |= {key: getattr(estimate, key) for key in facts}
    summary.values |= {
        "transfer_matrix": matrix,
        "nearest_unitary": matrix_json(estimate.nearest_unitary),
    }
    status = ""
    if estimate.gap is not None:
        certified = "certified" if estimate.converged else "NOT certified, but"
        status = f", {certified} within {estimate.gap:.2g} nats"
    summary.facts.append(("Estimator", f"{estimate.estimator}{status}, {estimate.seconds:.2g} s"))
    if data.inputs <= 3:
        words = _words(data.inputs)
        rows = [
            [w, *(f"{x:.4f}" for x in row)]
            for w, row in zip(words, matrix.round(4) + 0.0, strict=True)
        ]
        shown = len(rows) if data.inputs == 1 else 0
        summary.tables.append(
            Table("transfer_matrix", "Pauli transfer matrix", ["", *words], rows, shown)
        )
    summary.notes += estimate.notes
    summary.methods += process_methods(estimate)


def _describe_target(summary: Summary, estimate: ProcessEstimate, target: Preparation) -> None:
    state, found = estimate.target_state(target), estimate.process_fidelity(target)
    summary.add("process_fidelity", "Process fidelity", found)
    summary.values["target"] = target.name
    summary.answer = f"Process fidelity to {target.name}: {found}"
    ideal, own = transfer_matrix(density_matrix(state)), transfer_matrix(estimate.rho)
    error = (own - ideal) * math.isqrt(len(state))
    draw = partial(_plot_transfer, error, max(float(np.abs(error).max()), 1e-6))
    summary.pictures.append(Picture(f"Its error: the same, less that of {target.name}.", draw))
    if math.isnan(found.low) and not estimate.data.rates:
        why = "the target is not unitary" if state.ndim == 2 else "the settings do not determine it"
        summary.notes.append(f"This fidelity is the fit's own and has no interval, since {why}.")
    if state.ndim == 2:
        return
    summary.add(
        "average_gate_fidelity", "Average gate fidelity", estimate.average_gate_fidelity(target)
    )
    errors = estimate.coherent_errors(target)
    summary.values["coherent_errors"] = [
        {
            "pauli": e.pauli,
            "degrees": e.degrees.value,
            "interval": e.degrees[1:],
            "significant": e.significant,
            "text": e.text,
        }
        for e in sorted(errors, key=lambda e: not e.significant)[:_MOST_ERRORS]
    ]
    named = [
        f"{e.text} (+/-{(e.degrees.high - e.degrees.low) / 2:.2g})" for e in errors if e.significant
    ]
    text = "; ".join(named[:_MOST_NAMED]) + f"; and {len(named) - _MOST_NAMED} more" * (
        len(named) > _MOST_NAMED
    )
    tested = "none is significant" if estimate.resamples else "not tested"
    summary.facts.append(("Coherent errors", text or f"{tested}; the largest is {errors[0].text}"))


def describe_process_misfit(summary: Summary, check: Check) -> None:
    """After an alarm, the fidelity's interval widened by as much as the counts misfit."""
    ends, test = (
        summary.values.get("intervals", {}).get("process_fidelity"),
        check.tests["likelihood_ratio"],
    )
    if ends is None or not test.fails(check.alpha):
        return
    dispersion, value = (
        test.statistic / max(check.typical_deviance[0], 1),
        summary.values["process_fidelity"],
    )
    wider = Interval(
        value, *np.clip(value + (np.array(ends) - value) * max(dispersion, 1) ** 0.5, 0, 1).tolist()
    )
    assumption = (
        "The wider interval takes the misfit to be noise, "
        f"{dispersion:.3g} times that of the shots in "
        "variance. A steady error can lie outside it."
    )
    summary.values["excess"] = {
        "dispersion": dispersion,
        "intervals": {"process_fidelity": wider[1:]},
        "assumption": assumption,
    }
    summary.answer += f"; allowing for the misfit, [{wider.low:.4f}, {wider.high:.4f}]"
    summary.notes.append(assumption)


def _plot_transfer(matrix: Array, largest: float, axes: Any) -> Any:
    words = _words((len(matrix).bit_length() - 1) // 2)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-largest, vmax=largest, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.8)
    ticks = range(0, len(words), max(1, len(words) // _MOST_LABELS))
    labels = [words[tick] for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=90 * (len(words) > 4), fontsize="small")
    axes.set_yticks(ticks, labels, fontsize="small")
    axes.set(xlabel="Input", ylabel="Output")
    return axes
