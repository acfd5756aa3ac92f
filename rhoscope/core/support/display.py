"""Small pieces of text for messages and reports."""

from collections.abc import Sequence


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
