"""``rhoscope convert``."""

from pathlib import Path
from typing import Annotated

import typer

from rhoscope.cli.options import (
    Reading,
    option,
)
from rhoscope.core.errors import collected_notices
from rhoscope.files.loading import load
from rhoscope.files.saving import save


def convert(
    file: Annotated[
        Path, typer.Argument(help="A file of counts, or a saved run.", show_default=False)
    ],
    destination: Annotated[Path, typer.Argument(help="A .npz, a plain .csv, or Kwiat .json.")],
    reading: Reading,
    overwrite: Annotated[bool, option("Replace the destination.", None, "--overwrite")] = False,
) -> None:
    """Write counts in another format."""
    written = save(load(file, **reading.keywords()), destination, overwrite=overwrite)
    for note in collected_notices():
        print(f"Note: {note}")
    print(f"Wrote {written}")
