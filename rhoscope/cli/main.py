"""The `rhoscope` command."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from rhoscope._version import __version__
from rhoscope.cli import examining, measuring, planning, studying
from rhoscope.cli.terminal import progress_bar
from rhoscope.core.errors import Notice, RhoscopeError
from rhoscope.core.progress import displayed_by

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    studying.compare,
    measuring.run,
    examining.fit,
    examining.check,
    planning.plan,
    examining.report,
    measuring.resume,
    studying.validate,
    examining.convert,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rhoscope {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Quantum state tomography: what state did I make, can I trust the answer, and how few shots
    would have done?"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Bad input exits with status 2 and one message; a finding is a result, with status 0."""
    with warnings.catch_warnings(), displayed_by(progress_bar if sys.stderr.isatty() else None):
        warnings.simplefilter("ignore", Notice)  # Results print their own notes.
        try:
            app(arguments, prog_name="rhoscope")
        except RhoscopeError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print(
                "Error: the machine ran out of memory. Use fewer qubits or resamples.",
                file=sys.stderr,
            )
            sys.exit(2)
