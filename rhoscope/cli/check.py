"""``rhoscope check``."""

from typing import Annotated

from rhoscope.analysis.checks import checking
from rhoscope.cli.options import Correct, Files, Locality, Output, Reading, SeedOption, option
from rhoscope.cli.terminal import printing


def check(
    file: Files,
    reading: Reading,
    output: Output,
    seed: SeedOption = None,
    alpha: Annotated[float, option("The false-alarm rate.")] = 0.05,
    simulations: Annotated[
        int | None, option("Clean experiments to calibrate the tests on.")
    ] = None,
    split: Annotated[
        int | None, option("Also give D over sub-experiments of this many events a setting.")
    ] = None,
    locality: Locality = None,
    correct: Correct = None,
) -> None:
    """Test the counts for systematic errors, and say what to look at."""
    with printing(output, detailed=True) as show:
        show(
            checking.check(
                file,
                alpha=alpha,
                seed=seed,
                simulations=simulations,
                locality=locality,
                split=split,
                correct=correct or (),
                reading=reading.keywords(),
                **output.keywords(),
            )
        )
