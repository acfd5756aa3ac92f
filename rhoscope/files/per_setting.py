"""A folder with one file of counts for each Pauli setting, which the file's name gives."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.support.display import first_few
from rhoscope.files.options import MOST_BYTES, Reading
from rhoscope.files.tables.headers import ROLES
from rhoscope.files.tables.numbers import numbers
from rhoscope.files.tables.sheet import (
    DELIMITERS,
    Column,
    clean,
    is_content,
    require_few_rows,
    text_rows,
)
from rhoscope.files.tables.units import split_name
from rhoscope.files.text import Pairs, decode, naming, parse_json, read_bytes

_SETTING = re.compile(r"(?<![a-z])[xyz]+(?![a-z])", re.IGNORECASE)


def read_folder(folder: Path, options: Reading) -> tuple[list[dict[str, Any]], list[str]]:
    """A list of {"setting", "counts"}, and notices."""
    files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    matches = {path: _SETTING.findall(path.stem) if path.is_file() else [] for path in files}
    # X_Y.csv is one setting; in xx_z3.csv it is not clear which part is.
    named = {
        path: "".join(labels)
        for path, labels in matches.items()
        if len(labels) == 1 or set(map(len, labels)) == {1}
    }
    if not named:
        raise RhoscopeError(
            "the folder holds no saved run, and no files named after settings, as XY.csv is. "
            "Give a file of counts."
        )
    if sum(path.stat().st_size for path in named) > MOST_BYTES:
        raise RhoscopeError("its files are together larger than the size limit. Split them.")
    entries = []
    for path, setting in named.items():
        with naming(path.name):
            text = decode(read_bytes(path))
            counts = parse_json(text) if text.lstrip()[0] in "{[" else _two_columns(text, options)
        entries.append({"setting": setting, "counts": counts})
    others = [path.name for path in files if path not in named]
    note = f"These files name no one setting, and were left out: {first_few(others, 8)}."
    return _padded(entries), [note] * bool(others)


def _two_columns(text: str, options: Reading) -> Pairs:
    """Outcomes and their counts, in that order unless a header says otherwise."""
    require_few_rows(text.count("\n"))
    for delimiter in (*DELIMITERS, ":"):
        rows = [
            (n, list(map(clean, cells)))
            for n, cells in text_rows(text, delimiter)
            if is_content(cells)
        ]
        if rows and all(len(cells) == 2 for _, cells in rows):
            break
    else:
        raise RhoscopeError("it does not have two columns. Give outcomes and their counts alone.")
    header = rows[0][1]
    if not any(cell[:1].isdigit() for cell in header):
        roles = [ROLES.get(split_name(name)[0]) for name in header]
        swapped = roles[0] in ("counts", "tally", "probability") or roles[1] == "outcome"
        rows = [(number, cells[::-1] if swapped else cells) for number, cells in rows[1:]]
    if not rows:
        raise RhoscopeError("it has a header but no rows. Fill in the counts.")
    places = np.array([number for number, _ in rows])
    column = Column("counts", [cells[1] for _, cells in rows], np.arange(len(rows)), places)
    values = numbers(column, options.decimal, delimiter, counts=True).tolist()
    return Pairs([(cells[0], value) for (_, cells), value in zip(rows, values, strict=True)])


def _padded(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """With the leading zeros that a spreadsheet takes from outcomes."""
    tables = [entry for entry in entries if isinstance(entry["counts"], Pairs)]
    lengths = [len(key) for entry in tables for key in entry["counts"] if key.isdigit()]
    length = max([*lengths, len(entries[0]["setting"])])
    for entry in tables:
        items = entry["counts"].everything
        entry["counts"] = Pairs([(k.zfill(length) if k.isdigit() else k, n) for k, n in items])
    return entries
