"""Small pieces of text and HTML, for Jupyter and for the report. All HTML text is escaped."""

import itertools
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def html_table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[Any], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    top = f"<thead>{line(header, 'th')}</thead>" if header else ""
    return f"<table>{top}<tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"


def html_card(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], notes: Iterable[str] = ()
) -> str:
    """A titled table with remarks under it."""
    remarks = "".join(f"<p>{escape(note)}</p>" for note in notes if note)
    return f"<div><p><b>{escape(title)}</b></p>{html_table(rows, header)}{remarks}</div>"


def basis_labels(dims: Sequence[int]) -> list[str]:
    """The basis states in order: bit strings for qubits, and bins counted from 1 for qudits."""
    states = itertools.product(*map(range, dims))
    if max(dims) == 2:
        return ["".join(map(str, levels)) for levels in states]
    return [",".join(str(level + 1) for level in levels) for levels in states]


def first_few(items: Sequence[object], most: int) -> str:
    shown = ", ".join(map(str, items[:most]))
    return f"{shown}, ..." if len(items) > most else shown


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, size, least in (("days", 86400, 4), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
