"""Tables of a process: any table of qubit counts, with columns for the state that was sent in."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.processes import as_inputs
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import PAULI_KETS, PROJECTOR_LABELS, basis_indices
from rhoscope.core.support.options import option
from rhoscope.files import assembly
from rhoscope.files.options import Reading
from rhoscope.files.readers import Reader
from rhoscope.files.tables.analysers import in_order
from rhoscope.files.tables.qubits import QUBIT_TABLE, Inputs, read_table
from rhoscope.files.tables.sheet import Column
from rhoscope.files.tables.table import Table
from rhoscope.optics.waveplates import analyser

_MOST_INPUTS = 5
_SYNONYMS = {
    **{"+I": "R", "-I": "L", "ZP": "H", "ZM": "V", "XP": "D", "XM": "A", "YP": "R", "YM": "L"},
    **{"0": "H", "1": "V", "+": "D", "-": "A", "P": "D", "M": "A"},
    **{letter: letter for letter in PROJECTOR_LABELS},
}
_LETTER = re.compile("|".join(map(re.escape, _SYNONYMS)))
_ANGLES = ("input_hwp", "input_qwp")


@dataclass(frozen=True)
class ProcessChoices:
    lossy: bool = option("a process: its totals show how much was lost.", default=False)


def _input_label(cell: str) -> str:
    """As H, V, D, A, R and L; empty if the cell is no such label."""
    text = re.sub(r"[\s,_|>\u27e9\u2297]", "", cell).upper()
    return "" if _LETTER.sub("", text) else "".join(_SYNONYMS[x] for x in _LETTER.findall(text))


def _label_columns(table: Table) -> list[Column]:
    return table.roles.get("input") or table.roles.get("input_photon") or []


def _is_process(table: Table) -> bool:
    """One input alone makes a state. Numbers alone may only count the runs."""
    if "expectation" in table and "counts" not in table:
        return False
    columns = [column.compacted() for column in _label_columns(table)]
    cells = {cell for column in columns for cell in column.cells}
    if any(_input_label(cell) for cell in cells if not cell.isdigit()):
        return any(len(column.cells) > 1 for column in columns)
    angle_columns = (column.compacted() for role in _ANGLES for column in table.roles.get(role, ()))
    return any(len(column.cells) > 1 for column in angle_columns)


def _from_labels(table: Table) -> Array:
    def parse_input(cell: str) -> str:
        if not (label := _input_label(cell)):
            raise RhoscopeError(f"{cell[:40]!r} is not an input. Write it in H, V, D, A, R and L.")
        return table.options.oriented_label(label)

    columns = (
        [table.column("input")] if "input" in table else in_order(_label_columns(table), table)[0]
    )
    table.used.update(columns)
    parts = [
        basis_indices(column.parsed(parse_input), PROJECTOR_LABELS)[column.codes]
        for column in columns
    ]
    kets = PAULI_KETS.reshape(6, 2)[np.hstack(parts)]
    return kets if table.options.right_circular == "+i" else kets.conj()


def _from_angles(table: Table) -> Array:
    """H passes the half-wave plate and then the quarter-wave one, or as `plates` says."""
    half, quarter = (in_order(table.roles[r], table)[0] if r in table else [] for r in _ANGLES)
    if len(half) != len(quarter):
        raise RhoscopeError("each input needs both plates. Give input_hwp1, input_qwp1 and so on.")
    angles = [
        [table.values(c, signed=True, quantity="angle") for c in side] for side in (half, quarter)
    ]
    pairs: Array = np.array(angles).reshape(2, -1)
    distinct, which = np.unique(pairs, axis=1, return_inverse=True)
    first = table.options.plates == "quarter-first"
    kets = np.array([analyser(h, q, quarter_first=first)[:, 0] for h, q in distinct.T])
    kets = kets[which.reshape(len(half), -1).T]
    return kets if table.options.right_circular == "+i" else kets.conj()


def _read(table: Table, options: Reading) -> Dataset:
    by_labels = bool(_label_columns(table))
    kets = _from_labels(table) if by_labels else _from_angles(table)
    if kets.shape[1] > _MOST_INPUTS:
        raise RhoscopeError(f"its process has {kets.shape[1]} qubits. Give at most {_MOST_INPUTS}.")
    every = as_inputs(assembly.ket_measurement(kets, 1))
    _, first, rows = np.unique(every.settings, axis=0, return_index=True, return_inverse=True)
    data = read_table(
        table, options, Inputs(every.select(first), rows.ravel(), options.choices.lossy)
    )
    # The inputs have used these options, whatever the settings did.
    taken = ("The option right_circular", *(() if by_labels else ("The option plates",)))
    notes = tuple(note for note in data.notes if not note.startswith(taken))
    if not by_labels:
        notes += ("Each input is taken to be H light after its two plates.",)
    return replace(
        data, notes=notes, source={**data.source, "right_circular": options.right_circular}
    )


PROCESS_TABLE = Reader(
    "process table",
    _is_process,
    _read,
    form="table",
    options=QUBIT_TABLE.options,
    choices=ProcessChoices,
)
