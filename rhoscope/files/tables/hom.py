"""Tables of HOM polarimetry."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.files import assembly
from rhoscope.files.options import Reading
from rhoscope.files.readers import Reader
from rhoscope.files.repeats import Tally, repeat_notes
from rhoscope.files.tables.table import Table
from rhoscope.optics.hom_settings import HomOptics, HomSetting, hom_dataset


def is_hom_table(table: Table) -> bool:
    cells = table.roles["setting"][0].cells if "setting" in table else []
    if [cell.upper() for cell in cells] == ["I"]:
        return "expectation" not in table
    return any(re.match(r"s[123]$|s[123]@|loss|ratio|same:|cross:", cell.lower()) for cell in cells)


def _hom_setting(cell: str) -> HomSetting:
    label = re.sub(r"^i$|:[a-z]$", lambda match: match[0].upper(), cell.lower().replace(" ", ""))
    return HomSetting.parse(label)


def read_hom_table(table: Table, options: Reading) -> Dataset:
    """Coincidences with their number of pairs, or with the singles that imply it."""
    column, optics = table.column("setting"), options.optics or HomOptics()
    parsed = column.parsed(_hom_setting)
    nothing = np.full(len(table.rows), np.nan)
    hits, pairs = (
        table.values(r, counts=True, blank=np.nan) if r in table else nothing
        for r in ("counts", "shots")
    )
    notes = list(options.unused(shots=None if np.isnan(pairs).any() else "the table has its own"))
    if options.shots is not None:
        pairs = np.nan_to_num(pairs, nan=options.shots)
    singles = [table.values(c, counts=True, blank=np.nan) for c in table.roles.get("singles", [])]
    first, second = singles if len(singles) == 2 else (nothing, nothing)
    # A pair that bunches gives one click, and one that splits gives two: the singles count pairs.
    eta = optics.efficiency
    implied = (first + second - hits) / (eta * (2 - eta))
    labels, counts = [], []
    for row, setting in enumerate(parsed[code] for code in column.codes):
        label, hit, total = setting.label, hits[row], pairs[row]
        if setting.lossy and np.isnan(hit + total) and setting.reference is None:
            label, hit, total = label.replace("loss", "ratio"), first[row], first[row] + second[row]
        elif np.isnan(total) and not setting.lossy:
            total = np.rint(implied[row])
            notes.append(
                f"Pairs were counted from the singles, at a detector efficiency of {eta:g}."
            )
        if not hit <= total:
            raise RhoscopeError(
                f"row {table.rows[row]}: give the counts with a number of pairs that is no "
                "smaller, or with both detectors' singles."
            )
        labels.append(label)
        counts.append([total - hit, hit])
    if not assembly.whole(np.array(counts)):
        raise RhoscopeError("HOM needs whole counts, not rates. Multiply by the integration time.")
    rows, outcomes = np.divmod(np.arange(2 * len(labels)), 2)
    settings = np.unique(labels, return_inverse=True)[1][rows]
    tally = Tally(settings, outcomes, np.ravel(counts), np.ones(len(rows)), together=True)
    notes += repeat_notes(tally, options, lambda: table.spare_columns(rows))
    return replace(
        hom_dataset(labels, np.array(counts, np.int64), optics), notes=tuple(notes)
    ).pooled()


def hom_template(labels: Sequence[str]) -> list[list[Any]]:
    return [
        ["setting", "counts", "pairs", "singles0", "singles1"],
        *([x, "", "", "", ""] for x in labels),
    ]


HOM_TABLE = Reader(
    "hom table",
    is_hom_table,
    read_hom_table,
    form="table",
    options=("columns", "decimal", "shots", "optics", "add_repeats"),
)
