"""Tables of the frequency comb."""

from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.experiment import ProtocolTag
from rhoscope.core.data.exposure import as_weights
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.files import assembly
from rhoscope.files.options import Reading
from rhoscope.files.readers import Reader
from rhoscope.files.repeats import Tally, repeat_notes
from rhoscope.files.tables.exposure import row_exposures
from rhoscope.files.tables.table import Table
from rhoscope.files.tables.units import is_rate
from rhoscope.optics.comb_operators import comb_measurement

_LARGEST_PHASE = 8 * np.pi
"""Unwrapped phases seldom pass four turns, and degrees nearly always pass this number."""
_TEMPLATE = (
    "Start from the template of `plan comb --out` (in Python, "
    "Comb().template_rows(qubits=BINS, labels=()))."
)


def _bins(table: Table, role: str, dim: int) -> Array:
    if role not in table:
        raise RhoscopeError(f"it has no {role} column. {_TEMPLATE}")
    values = table.values(role)
    bad = ~np.isin(values, np.arange(1, dim + 1))
    if bad.any():
        column = table.column(role)
        raise column.error(column.codes[bad.argmax()], f"there is no such bin. Give 1 to {dim}.")
    return values.astype(int) - 1


def read_comb_table(table: Table, options: Reading) -> Dataset:
    """A row holds a setting's index and phases, a signal bin, and one or all idler bins."""
    thetas, phis, grid = (table.roles.get(role, []) for role in ("theta", "phi", "grid"))
    dim = len(thetas)
    if not 2 <= dim == len(phis) <= 32 or not (len(grid) == dim or "counts" in table):
        raise RhoscopeError(
            f"a comb table needs theta_m, phi_m and idler_m for each of 2 to 32 bins. {_TEMPLATE}"
        )
    phases = [table.values(column, signed=True, quantity="phase") for column in thetas + phis]
    parameters, notes = [table.values("index"), *phases], []
    if (largest := np.abs(phases).max()) > _LARGEST_PHASE:
        notes.append(
            f"The phases reach {largest:.0f} radians. If they are degrees, say so in each header, "
            f"as '{thetas[0].name} (deg)'."
        )
    _, first, chosen = np.unique(
        np.column_stack(parameters), axis=0, return_index=True, return_inverse=True
    )
    designs = np.column_stack(parameters)[np.sort(first)]
    chosen, signal = np.argsort(np.argsort(first))[chosen.ravel()], _bins(table, "signal_bin", dim)
    if "counts" in table:
        rows, idler, values = (
            np.arange(len(chosen)),
            _bins(table, "idler_bin", dim),
            table.values("counts", counts=True),
        )
    else:
        values = np.column_stack([table.values(column, counts=True) for column in grid]).ravel()
        rows, idler = np.divmod(np.arange(len(values)), dim)
    exposure, unit = row_exposures(table)
    rates = not assembly.whole(values)
    if rates and options.time and "time" not in table:
        values, rates = values * options.time, False
    places, shape = (chosen[rows], signal[rows] * dim + idler), (len(designs), dim**2)
    counts, weights = (assembly.summed(*places, v, shape) for v in (values, exposure[rows]))
    assembly.require_exposure(counts, weights)
    background = None
    if "accidentals" in table:
        if is_rate(table.column("accidentals").name):
            raise RhoscopeError("its accidentals are rates. Give their mean counts in each row.")
        background = assembly.summed(*places, table.values("accidentals")[rows], shape)
    tally = Tally(places[0], places[1], values, exposure[rows], False, rates)
    notes += repeat_notes(tally, options, lambda: table.spare_columns(rows))
    notes += options.unused(time="the table has its own" if "time" in table else None)
    table.used.update(table.roles.get("setting", ()))  # The template's names for the settings.
    relative, longest = as_weights(weights, unit)
    return Dataset(
        comb_measurement(designs[:, 0], designs[:, 1 : dim + 1], designs[:, dim + 1 :], relative),
        counts,
        "poisson",
        background=background,
        rates=rates,
        exposure=longest,
        apparatus="modulators",
        protocol=ProtocolTag("comb"),
        source={"protocol": "comb"},
        notes=tuple(notes),
    )


def comb_template(indices: Array, signal: Array, idler: Array) -> list[list[Any]]:
    """Each setting's phases in radians, beside an empty grid: signal bins down, idler across."""
    bins = range(1, signal.shape[1] + 1)
    if len(indices) * len(bins) > 10**6:
        raise RhoscopeError("The template would have over a million rows. Use fewer settings.")
    header = [
        "setting",
        "modulation_index",
        *(f"{name}_{m}" for name in ("theta", "phi") for m in bins),
    ]
    rows: list[list[Any]] = [[*header, "signal_bin", *(f"idler_{m}" for m in bins)]]
    for number, (index, theta, phi) in enumerate(
        zip(indices.tolist(), signal.tolist(), idler.tolist(), strict=True), 1
    ):
        rows += [[f"r{number}", index, *theta, *phi, m, *[""] * len(bins)] for m in bins]
    return rows


COMB_TABLE = Reader(
    "comb table",
    lambda table: "index" in table and "theta" in table,
    read_comb_table,
    form="table",
    options=("columns", "decimal", "time", "add_repeats"),
)
