"""The analyser settings at which two qubits show their maximal CHSH value."""

import numpy as np

from rhoscope.core.data.basis_labels import are_polarisations
from rhoscope.core.summary import Summary, Table
from rhoscope.estimators.estimate import Estimate
from rhoscope.optics.waveplates import angles_for


def describe_chsh_axes(summary: Summary, estimate: Estimate) -> None:
    summary.values["chsh_axes"] = axes = estimate.chsh_axes()
    photons = are_polarisations(estimate.data)
    # Plates rotate light the same way, whichever hand the table calls R.
    mirror = [1, -1 if estimate.data.source.get("right_circular") == "-i" else 1, 1]
    title, header = "Bloch vectors for that CHSH value", ["Analyser", "Qubit", "X", "Y", "Z"]
    if photons:
        title += ", and plate angles in degrees (half-wave plate first)"
        header += ["Half-wave", "Quarter-wave"]
    rows = []
    for name, axis in axes.items():
        plates = np.round(angles_for(axis * mirror), 1) + 0.0 if photons else ()
        side = "left" if name.startswith("a") else "right"
        rows.append([name, side, *(f"{x:.3f}" for x in axis.round(3) + 0.0), *map(float, plates)])
    summary.tables.append(Table("chsh", title, header, rows, page_only=True))
