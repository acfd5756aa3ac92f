"""How long, and at what power, each row of a table was counted."""

import numpy as np

from rhoscope.core.data.exposure import SECONDS, SHOTS, UNSTATED
from rhoscope.core.numerics.arrays import Array
from rhoscope.files.tables.table import Table
from rhoscope.files.tables.units import linear_unit


def row_exposures(table: Table, *, fractions: bool = False) -> tuple[Array, str]:
    """Each row's time (or shots) times its pump intensity, and the unit of that.

    `fractions` says that the table holds probabilities, so that `shots` is their exposure.
    """
    options, rows = table.options, len(table.rows)
    if "time" in table:
        exposure, unit = table.values("time"), SECONDS
    elif "shots" in table and "outcome" not in table:
        exposure, unit = table.values("shots"), SHOTS
    elif fractions and options.shots is not None:
        exposure, unit = np.full(rows, options.shots), SHOTS
    elif not fractions and options.time is not None:
        exposure, unit = np.full(rows, options.time), SECONDS
    else:
        exposure, unit = np.ones(rows), UNSTATED
    if "intensity" in table:
        power = linear_unit(table.column("intensity").name)
        name = f"intensity ({power})" if power else "intensity"
        exposure, unit = exposure * table.values("intensity"), f"{unit} x {name}" if unit else name
    return exposure, unit
