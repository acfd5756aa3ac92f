"""``rhoscope resume``."""

from pathlib import Path
from typing import Annotated

import typer

from rhoscope.analysis.of_runs import resume_and_analyze
from rhoscope.cli.options import (
    Analysing,
    Cap,
    Output,
    Resubmit,
)
from rhoscope.cli.terminal import printing


def resume(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="The folder that the run was recorded in.")],
    analysing: Analysing,
    output: Output,
    max_seconds: Cap = None,
    resubmit: Resubmit = False,
) -> None:
    """Finish an interrupted run as it was begun, without repeating a job."""
    options = analysing.keywords(context) | output.keywords()
    with printing(output) as show:
        show(resume_and_analyze(folder, max_seconds=max_seconds, resubmit=resubmit, **options))
