"""What each row of a table measured: basis labels, or wave-plate angles."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rhoscope.core.data.experiment import Apparatus
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import PAULI_KETS, PROJECTOR_LABELS, basis_indices, projectors
from rhoscope.files.labels import diagonal_synonyms, parse_label
from rhoscope.files.tables.sheet import Column
from rhoscope.files.tables.table import Table
from rhoscope.files.tables.units import split_name
from rhoscope.optics.waveplates import HALF, QUARTER, plate

_ROTATED = ("hwp", "qwp", "polariser")
_OTHER_ORDER = {"half-first": "quarter-first", "quarter-first": "half-first"}


@dataclass(frozen=True, eq=False)
class Analysers:
    """The distinct settings of a table, as Pauli strings or as kets, and each row's among them.

    `hint` says why rows that differ in the file may have become one setting.
    """

    rows: Array
    pauli_strings: list[str] | None = None
    kets: Array | None = None
    notes: tuple[str, ...] = ()
    handed: bool = False
    apparatus: Apparatus | None = None
    hint: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """(settings, qubits)."""
        if self.pauli_strings is not None:
            return len(self.pauli_strings), len(self.pauli_strings[0])
        assert self.kets is not None
        return self.kets.shape[0], self.kets.shape[1]

    def repeated(self, settings: Array, rows: Array) -> "Analysers":
        """With these of its settings, some more than once, and each row's among them."""
        pauli_strings = (
            None
            if self.pauli_strings is None
            else [self.pauli_strings[index] for index in settings]
        )
        return replace(
            self,
            rows=rows,
            pauli_strings=pauli_strings,
            kets=None if self.kets is None else self.kets[settings],
        )

    @property
    def transmitted(self) -> Array:
        if self.pauli_strings is not None:
            return PAULI_KETS[basis_indices(self.pauli_strings, "XYZ"), 0]
        assert self.kets is not None
        return self.kets


def distinct_labels(labels: list[str], codes: Array) -> tuple[list[str], Array]:
    names = sorted(set(labels))
    place = {label: index for index, label in enumerate(names)}
    return names, np.array([place[label] for label in labels])[codes]


def label_column(table: Table) -> Column:
    return table.column("projection" if "projection" in table else "setting")


def read_analysers(table: Table, by_outcome: bool) -> Analysers:
    alphabet, options = "XYZ" if by_outcome else PROJECTOR_LABELS, table.options
    roles = [
        r
        for r in (("setting", "projection") if by_outcome else ("projection", "setting"))
        if r in table
    ]
    photons = table.roles.get("photon", [])
    # A column that only numbers the rows is no label.
    if (
        roles
        and (photons or any(role in table for role in _ROTATED))
        and all(c.isdigit() for c in table.roles[roles[0]][0].cells)
    ):
        roles = []
    notes: tuple[str, ...] = ()
    if roles:
        column = table.column(roles[0])
        if not by_outcome and not column.cells[0].upper().strip("XYZ") and column.cells[0]:
            raise RhoscopeError(
                "it has Pauli settings but no outcomes. Name them with --column outcome=NAME "
                '(in Python, columns={"outcome": NAME}).'
            )
        if not by_outcome:
            rewritten, notes = diagonal_synonyms(column.cells)
            column = replace(column, cells=list(map(rewritten, column.cells)))
        width = len(
            replace(column, cells=column.cells[:1]).parsed(lambda c: parse_label(c, alphabet))[0]
        )
        cells = column.parsed(lambda c: options.oriented_label(parse_label(c, alphabet, width)))
        labels, rows = distinct_labels(cells, column.codes)
    elif photons:
        photons, notes = in_order(photons, table)
        table.used.update(photons)
        rewritten, more = diagonal_synonyms(cell for column in photons for cell in column.cells)
        notes += more
        photon_labels = [
            np.array(c.parsed(lambda x: parse_label(rewritten(x), alphabet, 1)))[c.codes]
            for c in photons
        ]
        labels, rows = distinct_labels(
            list(map("".join, zip(*photon_labels, strict=True))), np.arange(len(table.rows))
        )
    else:
        return _from_angles(table)
    if options.port != "H":
        raise RhoscopeError(
            "the option port is for angles, and labels name the state that passed. Leave it out."
        )
    if by_outcome:
        return Analysers(rows, labels, notes=notes)
    kets = PAULI_KETS.reshape(6, 2)[basis_indices(labels, alphabet)]
    kets = kets if options.right_circular == "+i" else kets.conj()
    return Analysers(
        rows, kets=kets, notes=notes, handed=any("R" in label or "L" in label for label in labels)
    )


def in_order(columns: list[Column], table: Table) -> tuple[list[Column], tuple[str, ...]]:
    """Left to right. Columns numbered from 0 are Qiskit's qubits; others are read in order."""
    from_zero = re.search(r"\D0$", split_name(columns[0].name)[0].removesuffix("angle"))
    if from_zero or table.options.label_side == "left":
        columns = columns[::-1]
    note = f"The tensor factors are, from the left: {', '.join(c.name for c in columns)}."
    return columns, (note,) * (len(columns) > 1)


def _angles(table: Table) -> tuple[dict[str, Array], tuple[str, ...]]:
    """Element -> its (rows, photons) angles in degrees, for the elements that were rotated."""
    rotated = {role: in_order(table.roles[role], table) for role in _ROTATED if role in table}
    photons = {len(columns) for columns, _ in rotated.values()}
    if len(photons) != 1 or not ("polariser" in rotated or len(rotated) == 2):
        raise RhoscopeError(
            "each photon needs the angles of both plates, or of a polariser. Give hwp1, qwp1, "
            "hwp2, qwp2 and so on, or qwp1, polariser1, ..."
        )
    angles = {
        role: np.column_stack([table.values(c, signed=True, quantity="angle") for c in columns])
        for role, (columns, _) in rotated.items()
    }
    every = [column for columns, _ in rotated.values() for column in columns]
    largest = max(np.abs(values).max() for values in angles.values())
    if 0 < largest < 7 and not any(split_name(column.name)[1] for column in every):
        raise RhoscopeError(
            f"no angle is over {largest:.3g}, so they may be radians. Put the unit in each header, "
            f"as '{every[0].name} (rad)' or '{every[0].name} (deg)'."
        )
    return angles, next(iter(rotated.values()))[1]


def _passed(angles: dict[str, Array], plates: str) -> Array:
    """The (settings, photons, 2) amplitudes with which H and V pass the whole analyser."""
    radians = np.radians(angles["polariser"])
    amplitudes = np.stack([np.cos(radians), np.sin(radians)], axis=-1).astype(complex)
    last_first = [("qwp", QUARTER), ("hwp", HALF)][:: 1 if plates == "half-first" else -1]
    for role, phase in last_first:
        if role in angles:
            matrices = np.array([[plate(phase, angle) for angle in row] for row in angles[role]])
            amplitudes = np.einsum("spi,spij->spj", amplitudes, matrices)
    return amplitudes


def _distinct(kets: Array) -> tuple[Array, Array]:
    """The first of each set of equal projections, in order, and each one's set."""
    keys = projectors(kets).reshape(len(kets), -1).view(float).round(9) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[which.ravel()]


def _from_angles(table: Table) -> Analysers:
    options, (angles, notes) = table.options, _angles(table)
    photons = next(iter(angles.values())).shape[1]
    if len(options.port) not in (1, photons):
        raise RhoscopeError(f"the port {options.port} does not fit. Give one letter, or {photons}.")
    crossed = np.array([letter == "V" for letter in options.oriented_label(options.port)])
    angles["polariser"] = (
        angles.get("polariser", np.zeros((len(table.rows), photons))) + 90 * crossed
    )
    distinct, rows = np.unique(np.hstack(list(angles.values())), axis=0, return_inverse=True)
    angles = dict(zip(angles, np.hsplit(distinct, len(angles)), strict=True))
    kets, hint = _passed(angles, options.plates), ""
    first, which = _distinct(kets)
    if "hwp" in angles and "qwp" in angles:
        other = _OTHER_ORDER[options.plates]
        met = options.plates.removesuffix("-first")
        notes += (
            f"Light is taken to meet the {met}-wave plate first; --plates (in Python, plates=) "
            "changes that.",
        )
        if (count := len(_distinct(_passed(angles, other))[0])) > len(first):
            hint = (
                f"In this order of the plates, {len(kets)} sets of angles are only {len(first)} "
                f'settings; with --plates {other} (in Python, plates="{other}") they are {count}.'
            )
    else:
        notes += options.unused(plates="each photon has at most one plate")
    kets = kets.conj() if options.right_circular == "+i" else kets
    return Analysers(which[rows.ravel()], None, kets[first], notes, True, "waveplates", hint)
