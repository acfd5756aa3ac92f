"""Small HTML tables, for Jupyter and for the report. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def html_table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    def line(cells: Sequence[Any], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    top = f"<thead>{line(header, 'th')}</thead>" if header else ""
    return f"<table>{top}<tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"


def html_card(title: str, table: str, notes: Iterable[str] = ()) -> str:
    remarks = "".join(f"<p>{escape(note)}</p>" for note in notes if note)
    return f"<div><p><b>{escape(title)}</b></p>{table}{remarks}</div>"
