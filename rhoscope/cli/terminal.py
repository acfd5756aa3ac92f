"""Printing a summary, writing its files, and progress bars."""

import itertools
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from rhoscope.cli.options import Output
from rhoscope.cli.remembering import saved_result
from rhoscope.core.errors import RhoscopeError, Unwritable, collected_notices
from rhoscope.core.summary import Summary, Table
from rhoscope.core.support.progress import Advance
from rhoscope.core.support.serialising import as_json
from rhoscope.files.store.atomic import refuse_existing, require_writable, write_text
from rhoscope.files.store.folders import PAGE, RESULT
from rhoscope.files.store.rescue import elsewhere
from rhoscope.report.page import page
from rhoscope.results.folder import Contents, software_versions, write_result


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so that users' text stays text."""
    stream = sys.stderr if stderr else sys.stdout
    return Console(
        file=stream,
        markup=False,
        highlight=False,
        emoji=False,
        width=None if stream.isatty() else 120,
    )


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total)
        yield lambda amount: bar.advance(task, amount)


def print_table(screen: Console, table: Table) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, name in enumerate(table.header):
        numeric = index and all(
            str(row[index])[:1] in "-0123456789" for row in table.rows[: table.shown]
        )
        drawn.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for row in table.rows[: table.shown]:
        drawn.add_row(*map(str, row))
    screen.print()
    if table.title:
        screen.print(table.title, style="bold")
    screen.print(drawn)
    if len(table.rows) > table.shown:
        screen.print(
            f"... and {len(table.rows) - table.shown:,} more; --json and --out give them all."
        )


def print_summary(summary: Summary, detailed: bool) -> None:
    """The answer and the verdict come once, and last."""
    screen = console()
    screen.print(summary.title, style="bold")
    for table in summary.tables:
        if table.shown and (detailed or not table.page_only):
            print_table(screen, table)
    facts = RichTable.grid(padding=(0, 2))
    facts.add_column(no_wrap=True)
    facts.add_column(overflow="fold")
    for label, text in summary.facts:
        if not (summary.answer.startswith(label) and text in summary.answer):
            facts.add_row(label, text)
    if summary.facts:
        screen.print()
        screen.print(facts)
    screen.print()
    for note in dict.fromkeys(summary.notes):
        screen.print(f"Note: {note}", style="yellow", soft_wrap=True)
    for remark in summary.remarks + (summary.details if detailed else summary.hints):
        screen.print(f"- {remark}", soft_wrap=True)
    if "report" in summary.values:
        screen.print(f"Report: {summary.values['report']}", soft_wrap=True)
    if summary.answer:
        screen.print(summary.answer, style="bold", soft_wrap=True)
    if summary.verdict:
        screen.print(
            summary.verdict,
            style={None: "", False: "green", True: "bold red"}[summary.alarm],
            soft_wrap=True,
        )
    if summary.command:
        screen.print(f"  {summary.command}", soft_wrap=True)


def is_page(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (".html", ".htm")


def folder_of(output: Output) -> Path | None:
    return None if is_page(output.out) else output.out


def is_final(folder: Path) -> bool:
    """Whether the folder has its page, and a result other than one that did not converge."""
    result = saved_result(folder)
    return bool(result) and result.get("converged") is not False and (folder / PAGE).exists()


def claim(output: Output) -> None:
    """Refuse before any work if the result could not be written. One that never converged may
    be replaced, since running the command again is how it is continued."""
    if output.out is None:
        return
    if is_page(output.out) or output.out.is_file():
        if not output.overwrite:
            refuse_existing(output.out)
        require_writable(output.out if is_page(output.out) else output.out / RESULT)
        return
    require_writable(output.out / RESULT)
    output.overwrite |= saved_result(output.out).get("converged") is False
    if not output.overwrite and (output.out / RESULT).exists() and not (output.out / PAGE).exists():
        raise RhoscopeError(
            f"{output.out / RESULT} already exists, without its page. `rhoscope report "
            f"{output.out}` draws that, and --overwrite replaces the result."
        )
    for name in () if output.overwrite else (RESULT, PAGE):
        refuse_existing(output.out / name)


def unused_name(path: Path) -> Path:
    """`path`, or the first of path-2, path-3, ... that does not exist."""
    numbered = (
        path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2)
    )
    return next(
        candidate for candidate in itertools.chain([path], numbered) if not candidate.exists()
    )


def write_folder(summary: Summary, folder: Path, command: str, *, overwrite: bool) -> Path:
    header = {"command": command, "type": "Analysis", "versions": software_versions()}
    return write_result(folder, header, summary, Contents(), overwrite=overwrite)


def deliver(summary: Summary, output: Output, command: str) -> None:
    """Print the result, and write its files. It is printed even if the writing fails."""
    summary.notes += collected_notices()
    if output.out is not None:
        summary.hints.clear()
    try:
        if output.out is not None:
            if is_page(output.out):
                write_text(
                    written := output.out,
                    page(summary, software_versions()),
                    overwrite=output.overwrite,
                )
            else:
                written = write_folder(summary, output.out, command, overwrite=output.overwrite)
            summary.values["report"] = str(written)
    except Unwritable as error:
        rescued = elsewhere(lambda folder: write_folder(summary, folder, command, overwrite=True))
        if rescued is None and not output.json:
            print(json.dumps(as_json(summary.values_and_notes)), file=sys.stderr)
        where = f"saved in {rescued.parent} instead" if rescued else "printed as JSON"
        raise Unwritable(f"{error} The result was {where}.") from None
    finally:
        if output.json:
            print(json.dumps(as_json(summary.values_and_notes)))
        else:
            print_summary(summary, command != "fit" and command != "run")
