"""Expectation values and subsystem purities, which any analysis of a state can add."""

from collections.abc import Mapping, Sequence

from rhoscope.core.interval import Interval
from rhoscope.core.summary import Plot, Summary, Table
from rhoscope.core.support.display import first_few
from rhoscope.estimators.direct.purities import Subsystem

_MOST_DRAWN = 40


def _add_plot(
    summary: Summary, caption: str, intervals: Mapping[str, Interval], label: str
) -> None:
    if 1 < len(intervals) <= _MOST_DRAWN:
        arguments = {
            "names": list(intervals),
            "intervals": list(intervals.values()),
            "label": label,
        }
        summary.plots.append(Plot(caption, "intervals", arguments))


def _lead_with(summary: Summary, answers: Sequence[str]) -> None:
    """Unless there is an answer already."""
    if answers and not summary.answer:
        summary.answer = answers[0]
        if len(answers) > 1:
            summary.answer += f"; and {len(answers) - 1:,} more"


def describe_observables(summary: Summary, means: Mapping[str, Interval | Exception]) -> None:
    """One that could not be estimated has its reason in a note."""
    known = {label: mean for label, mean in means.items() if isinstance(mean, Interval)}
    summary.values["observables"] = {
        label: {"value": known[label].value, "interval": known[label][1:]}
        if label in known
        else {"value": None, "interval": None}
        for label in means
    }
    rows = [[label, str(known.get(label, "not measured"))] for label in means]
    summary.tables.append(
        Table("observables", "Observables", ["Observable", "Expectation value"], rows)
    )
    summary.notes += [str(mean) for label, mean in means.items() if label not in known]
    _add_plot(summary, "The observables, each with its 95 % interval.", known, "Expectation value")
    _lead_with(summary, [f"{label}: {mean}" for label, mean in known.items()])


def describe_subsystems(summary: Summary, subsystems: Sequence[Subsystem]) -> None:
    summary.values["subsystems"] = [subsystem._entry() for subsystem in subsystems]
    named = {first_few(subsystem.qubits, 12): subsystem for subsystem in subsystems}
    rows = [[first_few(s.qubits, 12), str(s.purity), str(s.renyi2)] for s in subsystems]
    header = ["Qubits", "Purity", "Second Renyi entropy (bits)"]
    summary.tables.append(Table("subsystems", "Subsystems", header, rows))
    methods = "; ".join(dict.fromkeys(subsystem.method for subsystem in subsystems))
    summary.facts.append(("Purities from", methods))
    summary.methods.append(f"Purities of subsystems, with 95 % intervals, are from {methods}.")
    entropies = {name: subsystem.renyi2 for name, subsystem in named.items()}
    _add_plot(summary, "Each subsystem's entropy, with its 95 % interval.", entropies, header[-1])
    _lead_with(summary, [f"Purity of qubits {name}: {s.purity}" for name, s in named.items()])
