"""One summary of many states: a row and a point for each."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Picture, Summary, Table
from rhoscope.core.support.display import first_few
from rhoscope.report.plots import BLUE, RED

_FIGURES = {
    "fidelity": "Fidelity",
    "process_fidelity": "Process fidelity",
    "probability": "Probability",
    "unitarity": "Unitarity",
    "purity": "Purity",
    "concurrence": "Concurrence",
    "dop": "Degree of polarisation",
}
_SHARED_FACTS = ("Columns", "Convention")
_MOST_TICKS = 24


def _figure(summary: Summary, key: str) -> Interval:
    """With the interval that allows for a misfit, where there is one."""
    values = summary.values
    ends = values.get("intervals", {}) | values.get("excess", {}).get("intervals", {})
    return Interval(values.get(key, math.nan), *ends.get(key, (math.nan, math.nan)))


def groups_summary(title: str, by: str | None, parts: Mapping[str, Summary]) -> Summary:
    """`by` is the column that names the groups, if one does."""
    summary, first, name = Summary(title), next(iter(parts.values())), by or "Group"
    summary.values = {key: first.values[key] for key in ("seed", "columns") if key in first.values}
    summary.values["groups"] = {
        group: {**part.values, "notes": list(dict.fromkeys(part.notes))}
        for group, part in parts.items()
    }
    summary.facts = [
        fact
        for fact in first.facts
        if fact[0] in _SHARED_FACTS and all(fact in part.facts for part in parts.values())
    ]
    keys = [key for key in _FIGURES if any(key in part.values for part in parts.values())]
    figures = {key: [_figure(part, key) for part in parts.values()] for key in keys}
    words = {None: "not tested", False: "passed", True: "ALARM"}
    rows = [
        [
            group,
            f"{part.values['shots']:,}",
            *(str(figures[k][row]) for k in keys),
            words[part.alarm],
        ]
        for row, (group, part) in enumerate(parts.items())
    ]
    header = [name, "Shots", *(_FIGURES[key] for key in keys), "Check"]
    summary.tables.append(Table("groups", "", header, rows, 100))
    alarms = [bool(part.alarm) for part in parts.values()]
    for key, found in figures.items():
        caption = f"{_FIGURES[key]}, with 95 % intervals." + " Red points failed the check." * any(
            alarms
        )
        draw = partial(_plot, list(parts), found, alarms, (name, _FIGURES[key]))
        summary.pictures.append(Picture(caption, draw))
    for key in keys[:1]:
        least, most = (
            end([found.value for found in figures[key]]) for end in (np.nanmin, np.nanmax)
        )
        summary.answer = (
            f"{len(parts)} states; {_FIGURES[key].lower()} from {least:.4f} to {most:.4f}"
        )
    _add_verdict(summary, parts)
    _add_notes(summary, parts)
    _add_methods(summary, parts)
    summary.hints.append("`fit` with --group NAME shows one of them in full.")
    return summary


def _add_verdict(summary: Summary, parts: Mapping[str, Summary]) -> None:
    tested = {group: part for group, part in parts.items() if part.alarm is not None}
    if not tested:
        summary.verdict = next(iter(parts.values())).verdict
        return
    flagged = [group for group, part in tested.items() if part.alarm]
    summary.alarm = summary.values["systematic_error"] = bool(flagged)
    summary.verdict = f"No systematic error found in any of the {len(tested)} that were tested."
    if flagged:
        by_chance = sum(part.values["alpha"] for part in tested.values())
        summary.verdict = (
            f"Systematic error in {len(flagged)} of {len(tested)}: {first_few(flagged, 10)}. "
            f"Chance alone would flag {by_chance:.2g}."
        )
    if any("excess" in part.values for part in parts.values()):
        summary.remarks.append("Where the counts misfit, the intervals here allow for that.")


def _add_methods(summary: Summary, parts: Mapping[str, Summary]) -> None:
    name, first = next(iter(parts.items()))
    lead = f"Each of the {len(parts)} groups was analysed on its own, as here for {name}."
    summary.methods = [lead, *first.methods]
    summary.details += [
        f"{group}: {' '.join([part.verdict, *part.remarks])}"
        for group, part in parts.items()
        if part.alarm
    ]


def _add_notes(summary: Summary, parts: Mapping[str, Summary]) -> None:
    """A notice that is not true of every group says which it is of."""
    for note, count in Counter(
        n for part in parts.values() for n in dict.fromkeys(part.notes)
    ).items():
        owners = (
            [] if count == len(parts) else [g for g, part in parts.items() if note in part.notes]
        )
        summary.notes.append(f"{first_few(owners, 6)}: {note}" if owners else note)


def _places(names: Sequence[str]) -> list[float] | None:
    """The names as numbers, if they all are, and are not strings of bits."""
    if any(re.match(r"0\d", name) for name in names):
        return None
    try:
        places = [float(name.replace(",", ".")) for name in names]
    except ValueError:
        return None
    return places if np.isfinite(places).all() else None


def _plot(
    names: list[str], found: list[Interval], alarms: list[bool], labels: tuple[str, str], axes: Any
) -> Any:
    places, colours = _places(names), [RED if alarm else BLUE for alarm in alarms]
    x, (value, low, high) = places or list(range(len(names))), np.transpose(found)
    axes.vlines(x, low, high, colors=colours)
    axes.scatter(x, value, c=colours, s=18)
    if places is None or len(names) <= 4:
        step = -(-len(names) // _MOST_TICKS)
        axes.set_xticks(x[::step], names[::step], rotation=90 * (len(names) > 6), parse_math=False)
    axes.set_xlabel(labels[0], parse_math=False)
    axes.set_ylabel(labels[1])
    return axes
