"""What a check that passed could not have seen."""

from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.estimators.checks.calibrated import Calibrated, statistics
from rhoscope.optics.faults import Fault, along_axes, possible_kinds

_OFFSETS = (1, 2, 5, 10, 20, 45)
"""Degrees. Each is about twice the last, which is fine enough for a detection limit."""
_STEPS = 80
"""Tiny fractions of a count keep a fit from being certified long after its deviance has settled."""

NO_REDUNDANCY = (
    "The data have no redundancy: there are no more counts than parameters, so drift or crosstalk "
    "shows only if it makes the state unphysical. Measure more settings."
)


def _has_plates(data: Dataset) -> bool:
    return "qwp" in possible_kinds(data.apparatus)


def always_unseen(data: Dataset) -> str:
    plates = _has_plates(data) and set(data.measurement.dims) == {2}
    example = "a half-wave plate offset" if plates else "an extra rotation before them"
    return (
        f"An error that rotates all of a qubit's bases together, such as {example}, or that only "
        "adds noise, looks like a different state. No test of these counts can see it."
    )


def _qubits(numbers: list[int]) -> str:
    return f"qubit{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def blind_spots(
    data: Dataset, rho: Array, flux: float, null: Calibrated, alpha: float
) -> list[str]:
    """Faults whose noise-free effect on the fitted state would not have lifted a statistic from
    its usual value to the alarm level, so that they would be missed about half the time or more."""
    sites = data.measurement.sites
    qubits = [qubit for qubit, site in enumerate(reversed(sites)) if along_axes(site)]
    if not qubits:
        return []
    offset_kind, what = "qwp", "A quarter-wave plate offset"
    if not _has_plates(data):
        offset_kind, what = "phase", "A phase error of the Y basis"
    faults: list[tuple[str, Any]] = [
        ("swap-yz", ()),
        *((offset_kind, offset) for offset in _OFFSETS),
    ]
    tables = []
    for qubit in qubits:
        for kind, value in faults:
            faulty = Fault(kind, qubit, value).applied_to(data.measurement)
            tables.append(data.expected(rho, flux, measurement=faulty))
    values = statistics(data, np.array([data.expected(rho, flux), *tables]), _STEPS)
    # Incomplete data have a D even without noise or fault. Distances add in quadrature.
    values[:, 0] **= 2
    effects = (values[1:] - values[0]).reshape(len(qubits), len(faults), 2)
    alarm, usual = np.quantile(null.simulated, [1 - alpha / 2, 0.5], axis=0)
    needed = np.array([alarm[0] ** 2 - usual[0] ** 2, alarm[1] - usual[1]])
    shown = (effects > np.maximum(needed, [1e-10, 4])).any(axis=2)
    notes = []
    if hidden := [q for q, row in zip(qubits, shown, strict=True) if not row[0]]:
        notes.append(
            "This state is too mixed or too separable, or these settings too few, to reveal "
            f"exchanged bases on {_qubits(hidden)}. Check with a purer, entangled state."
        )
    least = [_OFFSETS[row[1:].argmax()] if row[1:].any() else 0 for row in shown]
    for offset in sorted(set(least)):
        which = _qubits([q for q, value in zip(qubits, least, strict=True) if value == offset])
        size = (
            f"under about {offset} degree{'s' * (offset > 1)}" if offset else "of up to 45 degrees"
        )
        notes.append(f"{what} {size} on {which} could have been missed.")
    return notes
