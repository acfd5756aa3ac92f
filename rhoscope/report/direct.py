"""Summaries of a fidelity, observables and purities that were found without a density matrix."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Picture, Summary, Table
from rhoscope.core.support.display import first_few
from rhoscope.estimators.direct.fidelity import DirectFidelity
from rhoscope.estimators.direct.purities import Subsystem
from rhoscope.report.plots import BLUE

_MOST_DRAWN = 40


def describe_direct_fidelity(summary: Summary, found: DirectFidelity, target: str) -> None:
    summary.add("fidelity", "Fidelity", found.fidelity)
    summary.answer = f"Fidelity to {target}: {found.fidelity}"
    summary.methods.append(
        f"The fidelity to {target} was estimated directly, as a weighted mean of the outcomes. Its "
        "95 % interval holds the shots, the choice of settings and any readout calibration."
    )
    summary.values |= {
        "target": target,
        "debiased_fidelity": found.unbiased,
        "scheme": found.scheme,
        "entangled": found.entangled,
        "entanglement_bound": found.bound,
        "standard_errors": found.errors,
    }
    verdict = "no bound is known for this target, or it is a product"
    if found.bound is not None:
        proved = "certified" if found.entangled else "not certified"
        verdict = f"{proved}; without it the fidelity is at most {found.bound:.4g}"
    errors = ", ".join(f"{size:.2g} from the {name}" for name, size in found.errors.items() if size)
    summary.facts += [("Genuine multipartite entanglement", verdict), ("Scheme", found.scheme)]
    summary.facts += [("Standard error", errors)] * bool(errors)
    summary.notes += found.notes


def _plot_rows(names: Sequence[str], found: Sequence[Interval], label: str, axes: Any) -> Any:
    (value, low, high), rows = np.transpose(found), range(len(names))
    axes.hlines(rows, low, high, colors=BLUE)
    axes.plot(value, rows, "o", color=BLUE, markersize=4)
    axes.set_yticks(rows, [name[:30] for name in names], fontsize="small", parse_math=False)
    axes.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    axes.grid(alpha=0.2)
    return axes


def describe_observables(summary: Summary, means: Mapping[str, Interval | Exception]) -> None:
    """One that could not be found has its reason in a notice."""
    summary.methods.append("Observables are means over the shots, with 95 % intervals.")
    found = {label: mean for label, mean in means.items() if isinstance(mean, Interval)}
    summary.values["observables"] = {
        label: {"value": found[label].value, "interval": found[label][1:]}
        if label in found
        else {"value": None, "interval": None}
        for label in means
    }
    rows = [[label, str(found.get(label, "not covered"))] for label in means]
    summary.tables.append(Table("observables", "Observables", ["Observable", "Mean"], rows))
    summary.notes += [str(mean) for label, mean in means.items() if label not in found]
    if 1 < len(found) <= _MOST_DRAWN:
        draw = partial(_plot_rows, list(found), list(found.values()), "Mean")
        summary.pictures.append(Picture("The observables, each with its 95 % interval.", draw))
    first = next((f"{label}: {mean}" for label, mean in found.items()), "")
    summary.answer = summary.answer or first + f"; and {len(found) - 1:,} more" * (len(found) > 1)


def describe_subsystems(summary: Summary, found: Sequence[Subsystem]) -> None:
    summary.methods.append(
        "Purities of subsystems are unbiased estimates from pairs of shots, with 95 % intervals."
    )
    summary.values["subsystems"] = [
        {
            "qubits": part.qubits,
            "purity": part.purity.value,
            "renyi2": part.renyi2.value,
            "intervals": {"purity": part.purity[1:], "renyi2": part.renyi2[1:]},
        }
        for part in found
    ]
    names = [first_few(part.qubits, 12) for part in found]
    rows = [
        [name, str(part.purity), str(part.renyi2)] for name, part in zip(names, found, strict=True)
    ]
    header = ["Qubits", "Purity", "Second Renyi entropy (bits)"]
    summary.tables.append(Table("subsystems", "Subsystems", header, rows))
    summary.facts.append(("Purities from", "; ".join(dict.fromkeys(part.method for part in found))))
    if 1 < len(found) <= _MOST_DRAWN:
        draw = partial(_plot_rows, names, [part.renyi2 for part in found], header[-1])
        summary.pictures.append(Picture("Each subsystem's entropy, with its 95 % interval.", draw))
    first = f"Purity of qubits {names[0]}: {found[0].purity}"
    summary.answer = summary.answer or first + f"; and {len(found) - 1} more" * (len(found) > 1)
