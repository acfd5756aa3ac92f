"""A command's result, in a form that the terminal, JSON and the page are all made from."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.quantities import Interval

PLAN_AGAIN = "The next round depends on these counts: plan again with --data."
"""The remark of an adaptive protocol on its plan."""


class Table(NamedTuple):
    """`name` is its CSV file's. Only the first `shown` rows go on the screen and the page."""

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    shown: int = 30
    page_only: bool = False


class Picture(NamedTuple):
    caption: str
    draw: Callable[[Any], Any]
    projection: str | None = None


@dataclass
class Summary:
    """
    Attributes:
        answer: The one line that leads.
        verdict: Whether to trust it; `alarm` is True if not, and None if nothing was tested.
        values: What ``--json`` prints.
        facts: (label, text) rows.
        remarks: Details of the verdict.
        details: More of them, for the page alone; `hints` are for the terminal alone.
        methods: The sentences of a paragraph for a paper.
        command: What to run next.
    """

    title: str
    answer: str = ""
    verdict: str = ""
    alarm: bool | None = None
    values: dict[str, Any] = field(default_factory=dict)
    facts: list[tuple[str, str]] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    command: str = ""
    details: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def add(self, key: str, label: str, found: Interval) -> None:
        """Record a quantity with its interval."""
        self.values[key] = found.value
        intervals = self.values.setdefault("intervals", {})
        if not math.isnan(found.low):
            intervals[key] = [found.low, found.high]
        self.facts.append((label, str(found)))

    def json(self, **more: Any) -> str:
        values = {**more, **self.values, "notes": list(dict.fromkeys(self.notes))}
        return json.dumps(_plain(values), allow_nan=False)


def matrix_json(rho: Array) -> dict[str, Array]:
    return {"real": rho.real, "imag": rho.imag}


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
