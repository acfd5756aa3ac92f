"""The summary of a set of marginals."""

from functools import partial

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.core import quantities
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Picture, Summary, Table, matrix_json
from rhoscope.core.support.display import first_few
from rhoscope.estimators.marginals.estimate import Marginals
from rhoscope.report import plots
from rhoscope.report.methods import marginal_methods


def describe_marginals(summary: Summary, marginals: Marginals, target: Preparation | None) -> None:
    """A row for each marginal; with a target, worst first."""
    size = marginals.subsets.shape[1]
    wanted = {"purity": quantities.purity(2**size), "entropy": quantities.entropy(2**size)}
    if size == 2:
        wanted["concurrence"] = quantities.concurrence()
    if target is not None:
        if len(target.qubits) != len(marginals.data.measurement.sites):
            raise RhoscopeError(
                f"The target has {len(target.qubits)} qubits. Give one on all the measured qubits."
            )
        wanted = {"fidelity": quantities.fidelity_to(target.marginals(list(marginals))), **wanted}
    found = {key: marginals.rows_of(quantity) for key, quantity in wanted.items()}
    testable = size > 1 and not marginals.data.rates
    entangled = set(marginals.entangled()) if testable else set()
    entries, rows = [], []
    for index, qubits in enumerate(marginals):
        figures = {key: Interval(*table[index].tolist()) for key, table in found.items()}
        entries.append(
            {
                "qubits": qubits,
                "rho": matrix_json(marginals.rho[index]),
                **{key: figure.value for key, figure in figures.items()},
                "entangled": qubits in entangled if testable else None,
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
                "yes" if qubits in entangled else "not proved",
            ]
        )
    summary.answer = f"{len(marginals):,} marginals of {marginals.subsets.shape[1]} qubits"
    if target is not None:
        order = np.argsort(found["fidelity"][:, 0], kind="stable")
        rows = [rows[index] for index in order]
        summary.add("fidelity", "Lowest fidelity", marginals.lowest(wanted["fidelity"]))
        summary.answer += f"; the lowest fidelity to {target.name} is {summary.facts[-1][1]}"
    if testable:
        listed = first_few(["-".join(map(str, qubits)) for qubits in sorted(entangled)], 12)
        count = f"{len(entangled):,} of {len(marginals):,}"
        text = f"{count}, at 95 % for all together" + (f": {listed}" if entangled else "")
        summary.facts.append(("Proved entangled", text))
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
        "Entangled",
    ]
    summary.tables.append(
        Table("marginals", "Marginals" + ", worst first" * (target is not None), header, rows, 15)
    )
    for key in ("fidelity", "concurrence") if "concurrence" in found else ():
        if key in found:
            draw = partial(_pair_map, marginals, found[key][:, 0], key.capitalize())
            summary.pictures.append(Picture(f"The {key} of each pair.", draw))
    summary.notes += marginals.notes
    summary.methods += marginal_methods(marginals)


def _pair_map(marginals: Marginals, values: Array, label: str, ax: object) -> None:
    plots.plot_pairs(marginals, values, ax, label=label)  # type: ignore[arg-type]
