"""Settings in which every qubit is measured along one axis of the equator.

The label parity:k/n stands for cos(a) X + sin(a) Y on each of n qubits, with a = 180 k / n degrees.
"""

import re
from collections.abc import Sequence

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import PAULI_KETS, basis_indices, projectors

PARITY = re.compile(r"parity:(\d{1,4})/(\d{1,4})")


def parity_label(step: int, width: int) -> str:
    """The label of a parity setting, or its Pauli string if it is all X or all Y."""
    return {0: "X" * width, width: "Y" * width}.get(2 * step, f"parity:{step}/{width}")


def equatorial_bases(labels: Sequence[str]) -> tuple[Measurement, Array]:
    """The measurement of Pauli strings and parity labels, and the rotation of each basis."""
    first = PARITY.fullmatch(labels[0])
    width = int(first[2]) if first else len(labels[0])
    steps: dict[int, int] = {}
    rows = []
    for label in labels:
        if match := PARITY.fullmatch(label):
            if not int(match[1]) < int(match[2]) == width:
                raise RhoscopeError(f"{label} is no setting of {width} qubits. Correct it.")
            rows.append([3 + steps.setdefault(int(match[1]), len(steps))] * width)
        else:
            rows.append(basis_indices(["Z" * width, label], "XYZ")[1].tolist())
    phases = np.exp(1j * np.pi * np.array(list(steps)) / width)[:, None] * [1, -1]
    kets = np.concatenate(
        [PAULI_KETS, np.stack([np.ones_like(phases), phases], axis=-1) / np.sqrt(2)]
    )
    site = Site(("X", "Y", "Z", *(f"p{step}" for step in steps)), projectors(kets))
    return Measurement((site,) * width, np.array(rows)), kets.conj()
