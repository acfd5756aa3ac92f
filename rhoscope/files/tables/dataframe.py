"""A pandas DataFrame as the rows of a worksheet, so that it may have any layout of a table."""

from typing import Any

from rhoscope.core.errors import RhoscopeError
from rhoscope.files.tables.sheet import Row, require_few_rows
from rhoscope.files.tables.workbook import cell_text


def is_dataframe(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("columns", "index", "itertuples", "isna"))


def dataframe_rows(frame: Any) -> list[Row]:
    """The header, then each row. An index is a column too, unless it only numbers the rows."""
    require_few_rows(len(frame))
    if frame.columns.nlevels > 1:
        raise RhoscopeError("its columns have several levels. Flatten them to one header.")
    header = [cell_text(name) for name in frame.columns]
    labelled = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if labelled:
        header = [cell_text(name) for name in frame.index.names] + header
    cells = frame.astype(object).where(~frame.isna(), None).itertuples(index=False, name=None)
    rows = [(1, header)]
    for number, (label, row) in enumerate(zip(frame.index, cells, strict=True), 2):
        labels = () if not labelled else label if frame.index.nlevels > 1 else (label,)
        rows.append((number, [cell_text(cell) for cell in (*labels, *row)]))
    return rows
