"""The summary of an estimate of the whole state."""

from functools import partial

import numpy as np

from rhoscope.analysis.fitting import debiased_fidelity, fidelity_range
from rhoscope.circuits.preparation import Preparation
from rhoscope.core.metrics import fidelity
from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Picture, Summary, Table, matrix_json
from rhoscope.estimators.bayes.estimate import ChainDiagnostics
from rhoscope.estimators.checks.misreading import convention_notes
from rhoscope.estimators.checks.overdispersion import Overdispersion
from rhoscope.estimators.estimate import Estimate
from rhoscope.estimators.point.bootstrap import Bootstrap
from rhoscope.estimators.point.low_rank import RankTest
from rhoscope.estimators.point.profile_intervals import LARGEST_PROFILED
from rhoscope.protocols.registry import protocol_of
from rhoscope.report import plots
from rhoscope.report.bars import LARGEST_AS_BARS, PARTS, plot_bars
from rhoscope.report.labels import of_photons, state_labels
from rhoscope.report.methods import estimate_methods
from rhoscope.report.two_qubits import TWO_QUBIT_LABELS, describe_two_qubits, two_qubit_figures

_LEAST_SHOWN = 5e-5
"""A smaller bias would not change the digits that are printed."""
_LARGEST_DRAWN = 256
"""Past this dimension an element is smaller than a pixel."""


def _matrix_tables(estimate: Estimate) -> list[Table]:
    rho = estimate.rho
    dim, dims = len(rho), estimate.data.measurement.dims
    dims = dims if np.prod(dims) == dim else (dim,)
    names = state_labels(dims, estimate.data)
    if dim <= 8:
        return [
            Table(
                f"rho_{name}",
                f"Density matrix, {title} part",
                ["", *names],
                [
                    [n, *(f"{x:.4f}" for x in row)]
                    for n, row in zip(names, part.round(4) + 0.0, strict=True)
                ],
            )
            for name, title, part in (("real", "real", rho.real), ("imag", "imaginary", rho.imag))
        ]
    rows, columns = np.triu_indices(dim)
    order = np.argsort(-np.abs(rho[rows, columns]), kind="stable")[:10_000]
    listed = [
        [names[i], names[j], f"{rho[i, j].real:.4f}", f"{rho[i, j].imag:.4f}"]
        for i, j in zip(rows[order], columns[order], strict=True)
    ]
    return [Table("rho", "Largest elements", ["Row", "Column", "Real", "Imaginary"], listed, 12)]


def _pictures(estimate: Estimate, target: Preparation | None) -> list[Picture]:
    dim, pictures = len(estimate.rho), []
    if dim == 2:
        kind = "Stokes" if of_photons(estimate.data) else "Bloch"
        caption = f"The {kind} vector, with its 95 % intervals."
        pictures.append(Picture(caption, partial(plots.plot_poincare, estimate), "3d"))
    if 2 < dim <= LARGEST_AS_BARS:
        frame = "" if target is None else f" The wire frame is {target.name}."
        real, imaginary = (partial(plot_bars, estimate, part, target=target) for part in PARTS)
        pictures.append(Picture(f"The real part.{frame}", real, "3d"))
        pictures.append(Picture(f"The imaginary part.{frame}", imaginary, "3d"))
    if dim <= _LARGEST_DRAWN and estimate.data.copies == 1:
        caption = "The density matrix. Area is magnitude."
        if plots.has_rings(estimate):
            caption += " Rings add two standard errors."
        pictures.append(Picture(caption, partial(plots.plot_state, estimate)))
    return pictures


def describe_estimate(summary: Summary, estimate: Estimate, target: Preparation | None) -> None:
    """The state, its figures of merit, and the estimator's diagnostics."""
    summary.values |= {"rho": matrix_json(estimate.rho), "estimator": estimate.estimator}
    if target is not None:
        _describe_fidelity(summary, estimate, target)
    summary.add("purity", "Purity", estimate.purity())
    summary.add("entropy", "Entropy (bits)", estimate.entropy())
    summary.answer = summary.answer or f"Purity {dict(summary.facts)['Purity']}"
    dims = estimate.data.measurement.dims
    if dims == (2, 2):
        summary.add("concurrence", "Concurrence", estimate.concurrence())
    if len(dims) == 2:
        summary.add("log_negativity", "Log-negativity (bits)", estimate.log_negativity())
    if dims == (2, 2) and len(estimate.rho) == 4:
        describe_two_qubits(summary, estimate)
    summary.methods += estimate_methods(estimate)
    protocol_of(estimate.data).describe_estimate(summary, estimate, target)
    summary.pictures += _pictures(estimate, target)
    summary.values |= {
        key: getattr(estimate, key)
        for key in (
            "determined",
            "parameters",
            "converged",
            "log_likelihood",
            "gap",
            "seconds",
            "diagnostics",
        )
    }
    summary.facts.append(
        ("Determined", f"{estimate.determined or 'unknown'} of {estimate.parameters} parameters")
    )
    if estimate.determined != estimate.parameters:
        summary.values["missing_settings"] = list(estimate.missing_settings[:10_000])
    status, found = "", estimate.diagnostics
    if estimate.gap is not None:
        certified = "certified" if estimate.converged else "NOT certified, but"
        status = f", {certified} within {estimate.gap:.2g} nats"
    if "rank" in found:
        _describe_rank(summary, estimate)
        status = f" at rank {found['rank']}{'' if estimate.converged else ', NOT CONVERGED'}"
    if isinstance(found, ChainDiagnostics):
        status = (
            f" ({found.prior} prior, {found.sampler}), "
            f"{'converged' if estimate.converged else 'NOT CONVERGED'}: "
            f"R-hat {found.rhat:.3f}, {found.ess:.0f} effective samples"
        )
        if estimate.uncertainty is not None:
            summary.pictures.append(
                Picture(
                    "The Markov chains; they should overlap.", partial(plots.plot_chains, estimate)
                )
            )
    summary.facts.append(("Estimator", f"{estimate.estimator}{status}, {estimate.seconds:.2g} s"))
    summary.tables += _matrix_tables(estimate)
    summary.notes += estimate.notes


def _describe_rank(summary: Summary, estimate: Estimate) -> None:
    summary.values |= {key: estimate.diagnostics[key] for key in ("rank", "rank_tests")}
    tests = [RankTest(**test) for test in estimate.diagnostics["rank_tests"]]
    rows = [
        [
            test.rank,
            f"{test.statistic:.1f}",
            "-" if test.p_value is None else f"{max(test.p_value, 1e-12):.2g}",
            "rejected" if test.rejected else "",
        ]
        for test in tests
    ]
    header = ["Rank", "Twice the log-likelihood lost", "p-value", ""]
    summary.tables.append(Table("ranks", "Evidence for the rank", header, rows))
    if any(test.rejected and test.rank == summary.values["rank"] for test in tests):
        summary.answer += f"; but the counts reject rank {summary.values['rank']}"


def _describe_fidelity(summary: Summary, estimate: Estimate, target: Preparation) -> None:
    found, label, uncertainty = estimate.fidelity(target), "Fidelity", estimate.uncertainty
    summary.notes += convention_notes(estimate.data, estimate.target_state(target), found.value)
    if estimate.determined != estimate.parameters and not estimate.data.rates:
        low, high = 0.0, 1.0
        if len(estimate.rho) <= LARGEST_PROFILED:
            _, low, high = fidelity_range(estimate, target)
        else:
            summary.notes.append(
                "The fidelity was not bounded, which is slow at this size. Call "
                "rhoscope.fidelity_range."
            )
        summary.values["fidelity_range"] = [low, high]
        if isinstance(estimate.diagnostics, ChainDiagnostics):
            summary.facts.append(("Compatible fidelities", f"{low:.4f} to {high:.4f}"))
        else:
            found, label = Interval(found.value, low, high), "Fidelity over all compatible states"
    summary.add("fidelity", label, found)
    summary.values["target"] = target.name
    summary.answer = f"Fidelity to {target.name}: {found}"
    if type(uncertainty) is Bootstrap and estimate.physical:
        summary.values["debiased_fidelity"] = unbiased = debiased_fidelity(estimate, target).value
        spread = fidelity(uncertainty.samples, estimate.target_state(target)).std()
        if abs(unbiased - found.value) > max(spread, _LEAST_SHOWN):
            summary.facts.append(("Fidelity, debiased", f"{unbiased:.4f}"))
            summary.answer += f"; without the estimator's bias, {unbiased:.4f}"


def describe_excess(
    summary: Summary, excess: Overdispersion, estimate: Estimate, target: Preparation | None
) -> None:
    """The figures again, from `estimate`, which allows for the misfit as noise."""
    figures = {} if target is None else {"fidelity": estimate.fidelity(target)}
    figures |= {"purity": estimate.purity(), "entropy": estimate.entropy()}
    if "log_negativity" in summary.values:
        figures["log_negativity"] = estimate.log_negativity()
    if estimate.data.measurement.dims == (2, 2):
        figures["concurrence"] = estimate.concurrence()
        figures |= two_qubit_figures(estimate)
    summary.values["excess"] = {
        "scatter": excess.scatter,
        "dispersion": excess.dispersion,
        "intervals": {key: found[1:] for key, found in figures.items()},
        "assumption": excess.assumption,
    }
    if excess.scatter is not None:
        summary.values.setdefault("scatter", excess.scatter)
    for key, found in figures.items():
        _insert_under(summary, key, "allowing for the misfit", str(found))
    _, low, high = next(iter(figures.values()))
    summary.answer += f"; allowing for the misfit, [{low:.4f}, {high:.4f}]"
    summary.notes.append(excess.assumption)
    summary.methods.append("A second set of intervals treats the excess deviance as noise.")


def _insert_under(summary: Summary, key: str, variant: str, text: str) -> None:
    """Put a variant of a figure under the last row about it."""
    label = TWO_QUBIT_LABELS.get(key, key.capitalize().replace("_", "-"))
    rows = [row for row, (name, _) in enumerate(summary.facts) if name.startswith(label)]
    summary.facts.insert(rows[-1] + 1, (f"{label}, {variant}", text))


def describe_other_prior(summary: Summary, other: Estimate, target: Preparation | None) -> None:
    """The same figures under a second prior."""
    prior = other.diagnostics["prior"]
    figures = {"purity": other.purity()} | (
        {} if target is None else {"fidelity": other.fidelity(target)}
    )
    summary.values["other_prior"] = {
        "prior": prior,
        "converged": other.converged,
        **{key: found.value for key, found in figures.items()},
        "intervals": {key: found[1:] for key, found in figures.items()},
    }
    for key, found in figures.items():
        text = str(found) if other.converged else f"{found} NOT CONVERGED"
        _insert_under(summary, key, f"{prior} prior", text)
