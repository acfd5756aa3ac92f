"""Tables whose settings include parities about the equator, as `plan fidelity` writes for GHZ."""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.povm.parities import PARITY, equatorial_bases
from rhoscope.files import assembly
from rhoscope.files.labels import parse_label
from rhoscope.files.options import MOST_QUBITS, Reading
from rhoscope.files.readers import Reader
from rhoscope.files.repeats import Tally, repeat_notes
from rhoscope.files.tables.analysers import distinct_labels
from rhoscope.files.tables.qubits import outcome_bit_strings
from rhoscope.files.tables.table import Table


def _has_parities(table: Table) -> bool:
    columns = table.roles.get("setting", ())
    return any(PARITY.fullmatch(cell) for column in columns for cell in column.cells[:MOST_QUBITS])


def _read(table: Table, options: Reading) -> Dataset:
    if "outcome" not in table or "counts" not in table:
        raise RhoscopeError("parities need the columns setting, outcome and counts. Give those.")

    def label(cell: str) -> str:
        if (match := PARITY.fullmatch(cell)) and not 0 < int(match[2]) <= MOST_QUBITS:
            raise RhoscopeError(f"{cell} is not of 1 to {MOST_QUBITS} qubits. Correct it.")
        return cell if match else options.oriented_label(parse_label(cell, "XYZ"))

    column = table.column("setting")
    labels, rows = distinct_labels(column.parsed(label), column.codes)
    measurement = equatorial_bases(labels)[0]
    bit_strings, outcomes, notes = outcome_bit_strings(
        table.column("outcome"), len(measurement.sites), table
    )
    values = table.values("counts", counts=True)
    if not assembly.whole(values):
        raise RhoscopeError("its counts are not whole numbers. Give raw counts.")
    tally = Tally(rows, outcomes, values, np.ones(len(rows)), together=True)
    notes += repeat_notes(tally, options, lambda: table.spare_columns(np.arange(len(rows))))
    counts = assembly.tabulate(rows, outcomes, bit_strings, values, len(labels))
    return Dataset(measurement, counts, notes=notes)


PARITY_TABLE = Reader(
    "parity table",
    _has_parities,
    _read,
    form="table",
    options=("columns", "decimal", "bit_order", "label_order", "bits", "add_repeats"),
)
