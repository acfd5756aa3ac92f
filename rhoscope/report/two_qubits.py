"""The further figures that are usual for two qubits."""

import numpy as np

from rhoscope.core.quantities import Interval
from rhoscope.core.summary import Summary, Table
from rhoscope.estimators.estimate import Estimate
from rhoscope.optics.waveplates import angles_for
from rhoscope.report.labels import of_photons

TWO_QUBIT_LABELS = {
    "tangle": "Tangle",
    "negativity": "Negativity",
    "linear_entropy": "Linear entropy",
    "chsh": "Greatest CHSH value",
}
"""By the name of the estimate's method, which is also the JSON key."""


def two_qubit_figures(estimate: Estimate) -> dict[str, Interval]:
    return {key: getattr(estimate, key)() for key in TWO_QUBIT_LABELS}


def describe_two_qubits(summary: Summary, estimate: Estimate) -> None:
    for key, found in two_qubit_figures(estimate).items():
        summary.add(key, TWO_QUBIT_LABELS[key], found)
    summary.values["chsh_axes"] = axes = estimate.chsh_axes()
    photons = of_photons(estimate.data)
    # Plates turn light the same way, whichever hand the table calls R.
    mirror = [1, -1 if estimate.data.source.get("right_circular") == "-i" else 1, 1]
    header = ["Analyser", "Qubit", "X", "Y", "Z", *["Half-wave", "Quarter-wave"] * photons]
    rows = []
    for name, axis in axes.items():
        plates = np.round(angles_for(axis * mirror), 1) + 0.0 if photons else ()
        side = "left" if name.startswith("a") else "right"
        rows.append([name, side, *(f"{x:.3f}" for x in axis.round(3) + 0.0), *map(float, plates)])
    title = "Bloch vectors for that CHSH value"
    title += ", and plate angles in degrees (half-wave plate first)" * photons
    summary.tables.append(Table("chsh", title, header, rows, page_only=True))
