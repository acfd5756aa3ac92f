"""From a sheet as it was written to one row for each measurement, with a role for each column."""

import re
from dataclasses import replace

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.files.options import Reading, quoted
from rhoscope.files.tables import tidying
from rhoscope.files.tables.headers import LABEL_ROLES, assign, is_labelled, is_polariser
from rhoscope.files.tables.layout import Layout
from rhoscope.files.tables.numbers import is_numeric, lenient_numbers
from rhoscope.files.tables.sheet import Column, Sheet, require_few_rows
from rhoscope.files.tables.units import is_rate, split_name

_LABEL = re.compile(r"[HVDARLPM+-]+|[IXYZ]+")
_FEWEST_TICKS = 4
"""Fewer times than this may rise by chance."""


def named_columns(options: Reading) -> dict[str, str]:
    return {**options.columns, **({} if options.by is None else {"group": options.by})}


def arranged(sheet: Sheet, options: Reading) -> Layout | None:
    """None if no column says what was measured."""
    layout = Layout(list(sheet.columns))
    tidying.take_unit_row(layout)
    layout.roles = assign([column.name for column in layout.columns], named_columns(options))
    if -1 in layout.places("group"):
        names = ", ".join(column.name for column in sheet.columns if column.name)
        raise RhoscopeError(
            f"it has no column {options.by!r}. Give --by (in Python, by=) one of: {names}."
        )
    layout.columns = [
        column if column.name else replace(column, name=f"column {number}")
        for number, column in enumerate(layout.columns, 1)
    ]
    tidying.settle_comments(layout)
    if "photon" not in options.columns:
        _sort_out_photons(layout)
    _find_labels(layout)
    if not is_labelled(layout.roles):
        return None
    tidying.drop_totals(layout)
    tidying.fill_down(layout)
    if "time" not in options.columns:
        _set_clocks_aside(layout)
    _stack_repeats(layout)
    _stack_matrix(layout)
    tidying.split_error_bars(layout)
    counts = layout.places("counts")
    if len(counts) == 1 and is_rate(layout.columns[counts[0]].name):
        layout.roles["rate"] = layout.roles.pop("counts")
    return layout


def _sort_out_photons(layout: Layout) -> None:
    """Numbers under a photon's name are a polariser's angle, or under a bare letter no photon."""
    for place in layout.places("photon", "projection"):
        column = layout.columns[place]
        if is_numeric(column) and is_polariser(column.name):
            layout.release(place)
            layout.roles.setdefault("polariser", []).append(place)
        elif is_numeric(column) and len(split_name(column.name)[0]) == 1:
            layout.release(place)


def _holds_labels(column: Column) -> bool:
    cells = [cell for cell in column.cells if cell and not tidying.TOTAL.fullmatch(cell)]
    return len(cells) > 1 and all(_LABEL.fullmatch(cell) for cell in cells)


def _find_labels(layout: Layout) -> None:
    """Where no header names the settings, take the columns that hold nothing but their labels."""
    if is_labelled({role: places for role, places in layout.roles.items() if role != "across"}):
        return
    taken = layout.places(*layout.roles.keys() - {"label"})
    label_places = [p for p, c in enumerate(layout.columns) if p not in taken and _holds_labels(c)]
    columns = [layout.columns[place] for place in label_places]
    names = " and ".join(repr(column.name) for column in columns)
    if len(label_places) > 1 and any(len(max(c.cells[:3], key=len)) > 1 for c in columns):
        raise RhoscopeError(
            f"{names} could each hold the settings. Name one: --column setting=NAME "
            '(in Python, columns={"setting": NAME}).'
        )
    for place in label_places:
        layout.release(place)
    if label_places:
        layout.roles["photon" if len(label_places) > 1 else "setting"] = label_places
        if "across" not in layout.roles:
            layout.notes.append(f"The settings were taken from the labels in {names}.")


def _only_rises(column: Column) -> bool:
    values = np.array(lenient_numbers(column.cells))[column.codes]
    steps = np.diff(values)
    return bool((steps >= 0).all() and (steps > 0).sum() + 1 >= _FEWEST_TICKS)


def _set_clocks_aside(layout: Layout) -> None:
    """A time of day, or a time that only rises, says when a row was counted and not how long."""
    counted_together = "rate" not in layout.roles and layout.places("outcome", "outcomes")
    for place in layout.places("time"):
        column = layout.columns[place]
        name, rises = split_name(column.name)[0], _only_rises(column)
        ticks = rises and (counted_together or 2 * len(column.cells) >= len(column.codes))
        if name not in ("time", "t", "seconds"):
            if ticks:
                layout.notes.append(f"{column.name!r} only rises. It was taken as a duration.")
        elif any(":" in cell for cell in column.cells[:5]):
            layout.release(place)
        elif ticks and (counted_together or name == "t" or len(layout.places("time")) > 1):
            layout.release(place)
            layout.notes.append(f"{column.name!r} only rises, so it was taken for a clock.")
        elif ticks:
            raise RhoscopeError(
                f"the column {column.name!r} only rises, so it may be a clock. If it is, give "
                f"--column 'ignore={column.name}'; if it is how long each row was counted, "
                f"--column 'time={column.name}' (in Python, "
                f'columns={{"ignore": {quoted(column.name)}}} or '
                f'columns={{"time": {quoted(column.name)}}}).'
            )


def _stack(layout: Layout, role: str, key: str) -> Column:
    """Put the columns of this role under one another as counts; give each new row's header."""
    places = layout.roles.pop(role)
    stacked, rows = [layout.columns[place] for place in places], len(layout.rows)
    require_few_rows(rows * len(stacked))
    if len({split_name(column.name)[1] for column in stacked}) > 1:
        raise RhoscopeError("its columns of counts differ in their units. Give them all one.")
    starts = np.cumsum([0, *(len(column.cells) for column in stacked)])
    codes = np.column_stack([column.codes for column in stacked]) + starts[:-1]
    layout.keep(np.repeat(np.arange(rows), len(stacked)))
    names = [column.name for column in stacked]
    headers = tuple(header for column in stacked for header in column.headers)
    cells = [cell for column in stacked for cell in column.cells]
    layout.add(Column(", ".join(names), cells, codes.ravel(), layout.rows, headers), "counts")
    layout.roles["stacked"] = places
    return Column(key, names, np.tile(np.arange(len(stacked)), rows), layout.rows)


def _drop_empty_counts(layout: Layout) -> None:
    given = layout.columns[layout.roles["counts"][0]].where(bool)
    if not given.all():
        layout.notes.append(f"{(~given).sum()} empty cells were taken as not measured.")
        layout.keep(given)


def _stack_repeats(layout: Layout) -> None:
    if "repeats" in layout.roles:
        names = _stack(layout, "repeats", "repeat").cells
        layout.notes.append(f"The columns {', '.join(names)} were read as repeats.")
        _drop_empty_counts(layout)


def _stack_matrix(layout: Layout) -> None:
    """A matrix has photon 1 down and photon 2 across. With no labels down, a row is a state."""
    if "across" not in layout.roles:
        return
    across = _stack(layout, "across", "projection")
    sides = layout.places(*LABEL_ROLES)
    labels = np.array(across.cells)[across.codes]
    for place in reversed(sides):
        down = layout.columns[place]
        labels = np.char.add(np.array([cell[:20] for cell in down.cells])[down.codes], labels)
        layout.release(place)
    cells, codes = np.unique(labels, return_inverse=True)
    headers = tuple(layout.columns[place].name for place in sides) or ("header",)
    layout.roles["stacked"] += sides
    layout.add(Column("projection", cells.tolist(), codes, layout.rows, headers), "projection")
    if sides:
        layout.notes.append("It was read as a matrix: the left factor down, the right one across.")
    _drop_empty_counts(layout)
