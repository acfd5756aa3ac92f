"""Tables for a laboratory to fill in, which `load` reads back."""

from collections.abc import Sequence
from typing import Any

from rhoscope.circuits.rounds import LocalRound
from rhoscope.files.options import Reading
from rhoscope.optics.waveplates import ANGLES, PROJECTOR_ANGLES, angles_for, axis_of

Rows = list[list[Any]]
_LARGEST_LISTED = 8


def qubit_template(
    labels: Sequence[str], *, angles: bool = False, right_circular: str = "+i"
) -> Rows:
    """A row for each projection, or for each outcome of each Pauli setting.

    Beyond 8 qubits a setting gets one row, to be copied for each outcome that occurs.
    """
    qubits, pauli = len(labels[0]), labels[0][0] in "XYZ"
    plates = [
        f"{plate}{photon + 1}" for photon in range(qubits) for plate in ("hwp", "qwp")
    ] * angles
    table = dict(ANGLES if pauli else PROJECTOR_ANGLES)
    if right_circular == "-i" and not pauli:
        table["R"], table["L"] = table["L"], table["R"]

    def angles_of(label: str) -> list[float]:
        return [angle for basis in label for angle in table[basis]] if angles else []

    if not pauli:
        return [["projection", *plates, "counts"], *([x, *angles_of(x), ""] for x in labels)]
    outcomes = [f"{k:0{qubits}b}" for k in range(2**qubits)] if qubits <= _LARGEST_LISTED else [""]
    rows = [[label, *angles_of(label), outcome, ""] for label in labels for outcome in outcomes]
    return [["setting", *plates, "outcome", "counts"], *rows]


def plate_angles(round_: LocalRound, options: Reading) -> Rows:
    """A header, and each setting's angles in degrees, in the conventions of the table to come."""
    photons = list(zip(round_.rotations, round_.choices.T, strict=True))
    if options.oriented("XZ") != "XZ":
        photons.reverse()
    mirror = [1, 1 if options.right_circular == "+i" else -1, 1]
    header, columns = [], []
    for number, (rotations, chosen) in enumerate(photons, 1):
        axes = (axis_of(rotations[index]).round(12) * mirror + 0.0 for index in chosen)
        angles = [angles_for(a, quarter_first=options.plates == "quarter-first") for a in axes]
        header += [f"hwp{number}", f"qwp{number}"]
        columns += [[round(x, 2) + 0.0 for x in plate] for plate in zip(*angles, strict=True)]
    return [header, *map(list, zip(*columns, strict=True))]


def plate_template(angles: Rows) -> Rows:
    """A row for each outcome of each row of `plate_angles`; 0 is the transmitted port."""
    header, *settings = angles
    qubits = len(header) // 2
    rows = ([*row, f"{k:0{qubits}b}", ""] for row in settings for k in range(2**qubits))
    return [[*header, "outcome", "counts"], *rows]
