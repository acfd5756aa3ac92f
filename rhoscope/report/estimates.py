"""Summaries of a dataset and of what was estimated from it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rhoscope.circuits.comb_source import entanglement_dimension
from rhoscope.circuits.threshold import Threshold, populations
from rhoscope.core import metrics
from rhoscope.core.arrays import Array
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.estimate import Estimate, Interval
from rhoscope.core.protocol import Preparation
from rhoscope.estimators.marginals import Marginals
from rhoscope.estimators.stokes import Polarimetry
from rhoscope.report import plots
from rhoscope.report.summary import Picture, Summary, Table, matrix_json
from rhoscope.studies.fitting import fidelity_range

_LARGEST_RANGE = 256


def _some(items: Sequence[object], most: int) -> str:
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


def describe_data(summary: Summary, data: Dataset) -> None:
    """What was measured, and what it took."""
    source = data.source
    summary.values |= {"settings": data.settings, "shots": data.shots, "source": dict(source)}
    spent = f"{data.settings:,} settings, " + ("rates" if data.rates else f"{data.shots:,} shots")
    if source.get("calibration_shots"):
        spent += f" ({source['calibration_shots']:,} for readout calibration)"
    summary.facts.append(("Data", spent + "; readout corrected" * (data.calibration is not None)))
    if "right_circular" in source:
        summary.values["right_circular"] = source["right_circular"]
        summary.facts.append(("Convention", f"R = (1, {source['right_circular']})/sqrt2"))
    if "physical_qubits" in source:
        listed = _some(source["physical_qubits"], 20)
        summary.facts.append(("Physical qubits", f"{listed} (qubit 0 first)"))
    if "faults" in source:
        summary.facts.append(("Injected", ", ".join(source["faults"])))
    if "pulses" in source:
        success = source["events"] / source["pulses"]
        summary.values |= {
            "events": source["events"],
            "pulses": source["pulses"],
            "success_probability": success,
        }
        summary.facts.append(
            (
                "Chip",
                f"{source['events']:,} events from {source['pulses']:,} pulses; success "
                f"probability {success:.4g}",
            )
        )
    if mesh := source.get("mesh"):
        summary.facts.append(
            (
                "Noiseless mesh",
                f"fidelity {mesh['fidelity']:.5f}, success probability "
                f"{mesh['success_probability']:.4g}",
            )
        )
    if source.get("protocol") == "hom":
        summary.values["copies"] = 2 * data.shots
        summary.facts.append(("Copies", f"{2 * data.shots:,}, two a shot"))
    if source.get("protocol") == "threshold" and "options" in source:
        describe_selection(summary, Threshold(**source["options"]), populations(data))
    summary.notes += data.notes


def describe_selection(summary: Summary, protocol: Threshold, diagonal: Array) -> None:
    chosen = protocol.selection(diagonal)
    projectors = (
        len(diagonal) + len(chosen.projectors) + len(chosen.repairs) * protocol.projectors_only
    )
    summary.values |= {
        "threshold": chosen.threshold,
        "projectors": projectors,
        "repairs": list(chosen.repairs),
    }
    summary.facts.append(
        (
            "Threshold",
            f"{chosen.threshold:.4g}; keeps {chosen.pairs} coherences, or {projectors} projectors",
        )
    )
    if chosen.repairs:
        summary.notes.append(
            f"The published selection leaves kept elements undetermined, so {len(chosen.repairs)} "
            f"settings were added: {_some(chosen.repairs, 12)}."
        )


def trade_off_table(protocol: Threshold, diagonal: Array) -> Table:
    first, chosen = (
        protocol.diagonal_circuits(len(diagonal).bit_length() - 1),
        protocol.selection(diagonal),
    )
    rows = [
        [
            f"{s.threshold:.4g}",
            s.pairs,
            len(diagonal) + len(s.projectors),
            first + len(s.labels),
            "chosen" * (s == chosen),
        ]
        for s in protocol.trade_off(diagonal)
    ]
    return Table(
        "thresholds",
        "Cost against the threshold",
        ["Threshold", "Coherences", "Projectors", "Circuits", ""],
        rows,
    )


def _matrix_tables(estimate: Estimate) -> list[Table]:
    rho = estimate.rho
    dim, dims = len(rho), estimate.data.measurement.dims
    dims = dims if np.prod(dims) == dim else (dim,)
    names = [
        ("" if max(dims) == 2 else ",").join(str(i + (max(dims) > 2)) for i in word)
        for word in np.ndindex(dims)
    ]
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


def describe_estimate(summary: Summary, estimate: Estimate, target: Preparation | None) -> None:
    """The state, its figures of merit, and the estimator's diagnostics."""
    summary.values |= {"rho": matrix_json(estimate.rho), "estimator": estimate.estimator}
    if target is not None:
        _describe_fidelity(summary, estimate, target)
    summary.add("purity", "Purity", estimate.purity())
    summary.add("entropy", "Entropy (bits)", estimate.entropy())
    summary.answer = summary.answer or f"Purity {dict(summary.facts)['Purity']}"
    dims = estimate.data.measurement.dims
    if isinstance(estimate, Polarimetry):
        _describe_polarimetry(summary, estimate)
    else:
        if dims == (2, 2):
            summary.add("concurrence", "Concurrence", estimate.concurrence())
        if len(dims) == 2:
            summary.add("log_negativity", "Log-negativity (bits)", estimate.log_negativity())
        if estimate.data.source.get("protocol") == "comb":
            _describe_comb(summary, estimate, target)
        rings = " Rings add two standard errors." * (
            estimate.uncertainty is not None and len(estimate.rho) <= 16
        )
        if len(estimate.rho) <= 256:
            summary.pictures.append(
                Picture(
                    f"The density matrix. Area is magnitude.{rings}",
                    partial(plots.plot_state, estimate),
                )
            )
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
    if estimate.estimator == "bayes":
        status = (
            f" ({found['prior']} prior, {found['sampler']}), "
            f"{'converged' if estimate.converged else 'NOT CONVERGED'}: "
            f"R-hat {found['rhat']:.3f}, {found['ess']:.0f} effective samples"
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


def _describe_fidelity(summary: Summary, estimate: Estimate, target: Preparation) -> None:
    found, kind = estimate.fidelity(target), ""
    if estimate.determined != estimate.parameters and not estimate.data.rates:
        # The bootstrap of incomplete data is blind to what was not measured, so it is not shown.
        ends = (
            fidelity_range(estimate, target)[1:]
            if len(estimate.rho) <= _LARGEST_RANGE
            else (0.0, 1.0)
        )
        summary.values["fidelity_range"] = list(ends)
        if estimate.estimator == "bayes":
            summary.facts.append(("Compatible fidelities", f"{ends[0]:.4f} to {ends[1]:.4f}"))
        else:
            found, kind = Interval(found.value, *ends), " over all compatible states"
        if len(estimate.rho) > _LARGEST_RANGE:
            summary.notes.append(
                "The fidelity was not bounded, which is slow at this size. Call "
                "rhoscope.fidelity_range."
            )
    summary.add("fidelity", f"Fidelity{kind}", found)
    summary.values["target"] = target.name
    summary.answer = f"Fidelity to {target.name}: {found}"


def _describe_polarimetry(summary: Summary, estimate: Polarimetry) -> None:
    for index, (name, found) in enumerate(zip("ZXY", estimate.stokes, strict=True), 1):
        summary.add(
            f"s{index}",
            f"s{index} ({name})" + ", sign open" * (f"s{index}" in estimate.open_signs),
            found,
        )
    summary.add("dop", "Degree of polarisation", estimate.dop)
    summary.add("global_purity", "Global purity", estimate.global_purity)
    vector = [summary.values.pop(f"s{index}") for index in (1, 2, 3)]
    summary.values |= {
        "stokes": vector,
        "open_signs": estimate.open_signs,
        "verdict": estimate.verdict,
    }
    signed = ", ".join(f"{s:+.3f}" for s in vector)
    summary.answer = f"Stokes vector ({signed}); the photon is {estimate.verdict}"
    summary.pictures.append(
        Picture(
            "The Stokes vector, with its 95 % intervals.",
            partial(plots.plot_poincare, estimate),
            "3d",
        )
    )


def _describe_comb(summary: Summary, estimate: Estimate, target: Preparation | None) -> None:
    dim, intervals = estimate.data.measurement.dims[0], summary.values["intervals"]
    if (
        "log_negativity" not in intervals
        or not estimate.converged
        or estimate.estimator == "linear"
    ):
        return
    aim = None if target is None else target.target
    maximal = (
        aim is not None
        and aim.ndim == 1
        and np.allclose(np.linalg.svd(aim.reshape(dim, dim))[1], dim**-0.5)
    )
    # A point estimate from incomplete data is one of many, and its negativity proves nothing.
    trusted = estimate.determined == estimate.parameters or estimate.estimator == "bayes"
    found = entanglement_dimension(
        dim,
        log_negativity=intervals["log_negativity"][0] * trusted,
        fidelity=intervals["fidelity"][0] if maximal else 0,
    )
    summary.values["entanglement_dimension"] = found
    summary.facts.append(("Entanglement dimension", f"at least {found}"))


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
        label = key.capitalize()
        place = [name for name, _ in summary.facts].index(label) + 1
        summary.facts.insert(
            place,
            (f"{label}, {prior} prior", str(found) + " NOT CONVERGED" * (not other.converged)),
        )


def describe_marginals(summary: Summary, marginals: Marginals, target: Preparation | None) -> None:
    """A row for each marginal; with a target, worst first."""
    quantities = {"purity": metrics.purity, "entropy": metrics.entropy}
    if marginals.subsets.shape[1] == 2:
        quantities["concurrence"] = metrics.concurrence
    if target is not None:
        if len(target.qubits) != len(marginals.data.measurement.sites):
            raise RhoscopeError(
                f"The target has {len(target.qubits)} qubits. Give one on all the measured qubits."
            )
        aims = target.marginals(list(marginals))
        quantities = {"fidelity": partial(metrics.fidelity, target=aims), **quantities}  # type: ignore[dict-item]
    found = {key: marginals.intervals(quantity) for key, quantity in quantities.items()}  # type: ignore[arg-type]
    found["entropy"] = marginals.entropies()
    if marginals.estimator != "linear":
        found = {
            k: v.clip(0, marginals.subsets.shape[1] if k == "entropy" else 1)
            for k, v in found.items()
        }
    entries, rows = [], []
    for index, qubits in enumerate(marginals):
        figures = {key: Interval(*table[index].tolist()) for key, table in found.items()}
        entries.append(
            {
                "qubits": qubits,
                "rho": matrix_json(marginals.rho[index]),
                **{key: figure.value for key, figure in figures.items()},
                "intervals": {key: f[1:] for key, f in figures.items() if not np.isnan(f.low)},
            }
        )
        shown = (figures[key] for key in figures if key != "purity")
        rows.append(
            [
                " ".join(map(str, qubits)),
                *(
                    f"{f.value:.3f}" + f" [{f.low:.3f}, {f.high:.3f}]" * (not np.isnan(f.low))
                    for f in shown
                ),
            ]
        )
    summary.answer = f"{len(marginals):,} marginals of {marginals.subsets.shape[1]} qubits"
    if target is not None:
        order = np.argsort(found["fidelity"][:, 0], kind="stable")
        rows = [rows[index] for index in order]
        summary.add("fidelity", "Lowest fidelity", Interval(*found["fidelity"][order[0]].tolist()))
        summary.answer += f"; the lowest fidelity to {target.name} is {summary.facts[-1][1]}"
    converged = bool(marginals.converged.all())
    summary.values |= {
        "marginals": entries,
        "estimator": marginals.estimator,
        "converged": converged,
        "seconds": marginals.seconds,
    }
    summary.facts.append(
        (
            "Estimator",
            f"{marginals.estimator}{', NOT CONVERGED' * (not converged)}, "
            f"{marginals.seconds:.2g} s",
        )
    )
    header = [
        "Qubits",
        *(key.capitalize() + " (bits)" * (key == "entropy") for key in found if key != "purity"),
    ]
    summary.tables.append(
        Table("marginals", "Marginals" + ", worst first" * (target is not None), header, rows, 15)
    )
    for key in ("fidelity", "concurrence") if "concurrence" in found else ():
        if key in found:
            draw = partial(_pair_map, marginals, found[key][:, 0], key.capitalize())
            summary.pictures.append(Picture(f"The {key} of each pair.", draw))
    summary.notes += marginals.notes


def _pair_map(marginals: Marginals, values: Array, label: str, ax: object) -> None:
    plots.plot_pairs(marginals, values, ax, label=label)  # type: ignore[arg-type]
