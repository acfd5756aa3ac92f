"""A file or object, in each of the forms that a reader may ask for."""

import builtins
import itertools
import os
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.support.display import first_few
from rhoscope.files.arrays import containers
from rhoscope.files.kinds import container_of, members, unread_kind, zip_kind
from rhoscope.files.kwiat.layout import Assignments, headerless_rows
from rhoscope.files.kwiat.text import looks_like_kwiat, parse_assignments
from rhoscope.files.options import MOST_ROWS, Reading
from rhoscope.files.per_setting import read_folder
from rhoscope.files.store.archive import DATA_FILE, GROUPS
from rhoscope.files.store.folders import RESULT, group_folders, read_groups
from rhoscope.files.store.journal import Journal
from rhoscope.files.store.saved_state import read_with_state
from rhoscope.files.tables.arranging import arranged
from rhoscope.files.tables.dataframe import dataframe_rows, is_dataframe
from rhoscope.files.tables.headers import recognised
from rhoscope.files.tables.sheet import (
    DELIMITERS,
    Row,
    Sheet,
    listed_sheet,
    text_rows,
    text_sheet,
)
from rhoscope.files.tables.table import Table
from rhoscope.files.tables.workbook import workbook_rows
from rhoscope.files.text import decode, parse_json, read_bytes

FORMS = ("bytes", "text", "table", "value")

_FIRST_ROWS = 50
"""Rows that are enough to tell whether a table has no header."""


class Content:
    """Each form is made on first use, and is None if the content has no such form."""

    def __init__(self, source: Any, options: Reading) -> None:
        self._source, self._options = source, options
        self._bytes: builtins.bytes | None = None
        self.notes: list[str] = []
        self.path = _file_of(Path(source)) if isinstance(source, str | os.PathLike) else None

    def in_form(self, form: str) -> Any:
        if form not in FORMS:
            raise RhoscopeError(f"a reader asks for the form {form!r}. Give one of {FORMS}.")
        return getattr(self, form)

    @property
    def bytes(self) -> bytes | None:
        if self._bytes is None and self.path is not None and not self.path.is_dir():
            self._bytes = read_bytes(self.path)
        return self._bytes

    @cached_property
    def _container(self) -> str | None:
        if self.path is not None and self.path.is_dir():
            return "folder"
        if self.path is not None and self.path.suffix.lower() == ".npz" and self.path.is_file():
            # Our own files may be larger than the limit, so this one is not read whole.
            return zip_kind(members(str(self.path)) or ["header.npy"])
        return container_of(self.bytes or b"")

    @property
    def options_taken(self) -> list[str]:
        """Those that choose what to read from this kind of file."""
        if self._container in containers.KINDS:
            return ["variable"]
        return {"workbook": ["sheet"], "folder": ["decimal"]}.get(self._container or "", [])

    @property
    def is_workbook(self) -> bool:
        return self._container == "workbook"

    @cached_property
    def text(self) -> str | None:
        if self._container is not None or self.bytes is None:
            return None
        try:
            text = decode(self.bytes)
        except RhoscopeError:
            return None  # A reader of bytes may know it. If none does, `refusal` says why.
        if self.path is not None and self.path.is_file():
            self._bytes = None  # A large table is not held twice. Unlike a pipe, it can be reread.
        return text

    @cached_property
    def _is_json(self) -> bool:
        if self.text is None or self.path is None:
            return False
        opened = self.text[:1000].lstrip().startswith(("{", "["))
        closed = opened and self.text.rstrip().endswith(("}", "]"))
        return closed or self.path.suffix.lower() == ".json"

    @cached_property
    def _book(self) -> dict[str, list[Row]]:
        return workbook_rows(self.bytes or b"", self._options.sheet)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """The table of each worksheet that has one; or that of a text, under the name ""."""
        if self.is_workbook:
            finders = {title: partial(listed_sheet, rows) for title, rows in self._book.items()}
        elif is_dataframe(self._source):
            finders = {"": partial(listed_sheet, dataframe_rows(self._source))}
        elif self.text is not None and not self._is_json and not looks_like_kwiat(self.text):
            finders = {"": partial(text_sheet, self.text)}
        else:
            return {}
        for loosely in (False, True):
            candidates = {title: self._table(find, loosely) for title, find in finders.items()}
            if tables := {title: table for title, table in candidates.items() if table is not None}:
                filled = [
                    t for t in finders if t not in tables and any(any(c) for _, c in self._book[t])
                ]
                if filled:
                    self.notes.append(f"No table was found in the sheets {first_few(filled, 8)}.")
                return tables
        return {}

    def _table(self, find: Callable[..., Sheet | None], loosely: bool) -> Table | None:
        try:
            sheet = find(partial(recognised, named=self._options.columns, loosely=loosely))
        except RhoscopeError:
            if not loosely:
                raise
            return None  # What looked a little like a header was none.
        layout = None if sheet is None else arranged(sheet, self._options)
        if sheet is None or layout is None:
            return None
        return Table(layout, sheet.delimiter, self._options)

    @property
    def table(self) -> Table | None:
        return next(iter(self.tables.values()), None)

    @cached_property
    def value(self) -> Any:
        """A Dataset, an array, what JSON holds, Kwiat assignments, or the user's own object."""
        if self.path is None:
            return None if is_dataframe(self._source) else self._source
        if self._container == "dataset":
            return read_with_state(self.path)
        if self._container == "folder" and (self.path / GROUPS).is_dir() and _finished(self.path):
            return SavedGroups(read_groups(self.path))
        if self._container == "folder":
            entries, self.notes = read_folder(self.path, self._options)
            return entries
        if self._container in containers.KINDS:
            return containers.stored_array(self._container, self.path, self._options.variable)
        if self._container == "array":
            return _read_array(self.path)
        if self.text is not None and self._is_json:
            return parse_json(self.text)
        if self.text is not None and looks_like_kwiat(self.text):
            return Assignments(parse_assignments(self.text))
        if self.table is None and not self._options.columns and not unread_kind(self.bytes or b""):
            # The headerless Kwiat layout is what is left when no header is recognised.
            for rows in self._headerless():
                if rows is not None:
                    return Assignments(tomo_input=rows)
        return None

    def _headerless(self) -> Iterator[list[list[Any]] | None]:
        if self.is_workbook:
            yield from (headerless_rows(rows, False) for rows in self._book.values())
        for delimiter in DELIMITERS if self.text is not None else ():
            if headerless_rows(self._rows(delimiter, _FIRST_ROWS), delimiter != ",") is not None:
                yield headerless_rows(self._rows(delimiter, MOST_ROWS), delimiter != ",")

    def _rows(self, delimiter: str, most: int) -> list[Row]:
        return list(itertools.islice(text_rows(self.text or "", delimiter), most))

    def refusal(self) -> RhoscopeError:
        """Why no reader knew it."""
        if (self.path is None and not is_dataframe(self._source)) or self._is_json:
            return RhoscopeError(
                'it is not a known layout. Give counts by setting, as {"XZ": {"01": 450}}.'
            )
        if kind := unread_kind(self.bytes or b""):
            return RhoscopeError(f"it seems to be {kind}.")
        if self.is_workbook:
            rows = next(iter(self._book.values()), [])
        elif is_dataframe(self._source):
            rows = dataframe_rows(self._source.head(1))
        else:
            decode(self.bytes or b"")
            rows = self._rows("\0", _FIRST_ROWS)
        first = next((", ".join(cells) for _, cells in rows if any(cells)), "")
        columns = self._options.columns
        named = f" with the columns {', '.join(columns.values())}" if columns else ""
        return RhoscopeError(
            f"no header{named} was recognised; it starts with {first[:60]!r}. Use the header "
            "setting,outcome,counts or projection,counts, or name columns with "
            "--column counts=NAME and --column setting=NAME "
            '(in Python, columns={"counts": NAME, "setting": NAME}).'
        )


class SavedGroups(dict[str, Dataset]):
    """The states of a folder that was written for several."""


def _finished(folder: Path) -> bool:
    """Whether a folder of groups has all of them."""
    names = Journal(folder).read("groups")
    if names is None:
        return (folder / RESULT).exists()
    return all((folder / place / DATA_FILE).exists() for place in group_folders(names).values())


def _file_of(path: Path) -> Path:
    """The file or folder itself, or the dataset in a run's folder."""
    if not path.is_dir():
        return path
    if (path / DATA_FILE).exists():
        return path / DATA_FILE
    if (path / GROUPS).is_dir() and _finished(path):
        return path
    if (path / "journal" / "run.json").exists():
        raise RhoscopeError("the run has not finished. Continue it with `rhoscope resume`.")
    return path


def _read_array(path: Path) -> np.ndarray:
    try:
        return np.array(np.load(path, allow_pickle=False, mmap_mode="r"))
    except Exception:
        raise RhoscopeError("it is not an array of numbers. Write one with numpy.save.") from None
