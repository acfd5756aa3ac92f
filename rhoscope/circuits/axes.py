"""Settings that measure each qubit along any axis of its Bloch sphere.

An axis is named by its polar angle and azimuth in degrees, so 90/0 is X. Outcome 0 lies along it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rhoscope.circuits.rounds import LocalRound
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import projectors


def axis_labels(axes: Array) -> list[str]:
    """The labels of (settings, qubits, 3) unit vectors, to a hundredth of a degree."""
    x, y, z = np.moveaxis(axes, -1, 0)
    angles = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]).round(2) + 0.0
    return [",".join(f"{a:g}/{b:g}" for a, b in row) for row in np.moveaxis(angles, 0, -1).tolist()]


def axis_round(labels: Sequence[str]) -> LocalRound:
    """The round of exactly the axes that these labels name."""
    sites, rotations, choices = [], [], []
    for column in zip(*(label.split(",") for label in labels), strict=True):
        names, chosen = np.unique(column, return_inverse=True)
        polar, azimuth = (
            np.radians(np.array("/".join(names.tolist()).split("/"), float)).reshape(-1, 2).T
        )
        up, down = np.cos(polar / 2), np.sin(polar / 2) * np.exp(1j * azimuth)
        kets = np.stack([up, down, -down.conj(), up], axis=-1).reshape(-1, 2, 2)
        sites.append(Site(tuple(names.tolist()), projectors(kets)))
        rotations.append(kets.conj())
        choices.append(chosen)
    measurement = Measurement(tuple(sites), np.transpose(choices))
    collect = partial(Dataset, measurement, selection="adaptive")
    return LocalRound(labels, tuple(rotations), measurement.settings, collect, rebuild=axis_round)
