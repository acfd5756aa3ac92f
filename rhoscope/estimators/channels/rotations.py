"""A process's coherent error: small rotations about Pauli strings, after the intended gate."""

from typing import NamedTuple

import numpy as np

from rhoscope.core.interval import Interval
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.core.numerics.coordinates import coordinates
from rhoscope.core.numerics.quantiles import student_quantile

_PART_OF_THE_GATE = 1.0
"""Degrees. If the gate rotates further about a Pauli string, an error there is an over-rotation."""
_FLOOR = 0.01
"""Degrees; a smaller error is not worth naming, however well it is known."""


class CoherentError(NamedTuple):
    """The rotation exp(-i angle P / 2) after the gate.

    `significant` is Bonferroni-corrected for the number of Pauli strings.
    """

    pauli: str
    degrees: Interval
    significant: bool
    text: str


def angles_of(unitary: Array) -> Array:
    """The degrees a_P with unitary = exp(-i sum a_P P / 2), in Qiskit's Pauli order."""
    from scipy.linalg import schur

    size = len(unitary)
    form, vectors = schur(unitary, output="complex")
    phases, chart, options = (
        np.angle(np.diag(form)),
        coordinates((2,) * (size.bit_length() - 1)),
        [],
    )
    # The branch cut may lie in any gap between the phases. The widest gives the least rotation.
    for first in np.sort(phases):
        opened = (phases - first + 1e-9) % (2 * np.pi)
        generator = (vectors * (opened.mean() - opened)) @ dagger(vectors)
        options.append(np.degrees(2 * chart.of(generator) / np.sqrt(size)))
    # A rotation by 180 degrees has no sign of its own, and is taken as positive.
    return min(options, key=lambda a: (round(float(a @ a), 3), -a[np.abs(a).round(6).argmax()]))


def coherent_errors(
    gate: Array, nearest: Array, replicates: Array, level: float
) -> list[CoherentError]:
    """Largest first. `replicates` are the nearest unitaries of bootstrap replicates, if any."""
    qubits, intended = len(gate).bit_length() - 1, angles_of(gate)
    angles = angles_of(nearest @ dagger(gate))
    errors, dof = np.full(len(angles), np.nan), max(len(replicates) - 1, 1)
    if len(replicates):
        errors = np.std(
            [angles_of(other @ dagger(nearest)) for other in replicates], axis=0, ddof=1
        )
        # So few replicates say more of the typical error than of each.
        if len(replicates) < len(angles):
            errors, dof = np.maximum(errors, np.sqrt(np.mean(errors[1:] ** 2))), 4 * dof
    half, strict = (
        student_quantile(level, dof),
        student_quantile(1 - (1 - level) / (len(angles) - 1), dof),
    )
    rotations = []
    for index in 1 + np.argsort(-np.abs(angles[1:]), kind="stable"):
        pauli_string = "".join("IXYZ"[k] for k in np.unravel_index(index, (4,) * qubits))
        angle, error = float(angles[index]), float(errors[index])
        digits = 1 if abs(angle) >= 1 else 2
        text = f"an extra rotation about {pauli_string} of {angle:+.{digits}f} degrees"
        if abs(intended[index]) > _PART_OF_THE_GATE:
            way = "over" if angle * intended[index] > 0 else "under"
            text = f"{pauli_string} {way}-rotated by {abs(angle):.{digits}f} degrees"
        interval = Interval(angle, angle - half * error, angle + half * error)
        rotations.append(
            CoherentError(pauli_string, interval, abs(angle) > max(strict * error, _FLOOR), text)
        )
    return rotations
