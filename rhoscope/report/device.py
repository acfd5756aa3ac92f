"""The summary of a whole device's validation, with its map."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from rhoscope.core.summary import Picture, Summary, Table
from rhoscope.core.support.display import first_few
from rhoscope.report.plots import GREY, RED
from rhoscope.studies.validate.records import DeviceValidation

_MOST_REMARKS = 12


def device_summary(found: DeviceValidation) -> Summary:
    summary = Summary(
        f"All of {found.backend} against its noise model",
        verdict=found.verdict,
        alarm=not found.passed,
    )
    summary.values = {**asdict(found), "shots": found.total_shots, "shots_per_circuit": found.shots}
    if found.worst_pairs:
        seen, model = np.median([[pair.fidelity, pair.model] for pair in found.worst_pairs], axis=0)
        summary.answer = f"Median Bell fidelity {seen:.4f}; in the model {model:.4f}"
        summary.pictures = [
            Picture(
                "Each coupler's Bell fidelity, readout corrected. A red outline marks a departure "
                "from the model, and a dotted line a coupler that was not measured.",
                partial(_map, found, "fidelity"),
            ),
            Picture("The same in the noise model.", partial(_map, found, "model")),
        ]
    dead = [f"{a}-{b}" for a, b in found.dead_couplers]
    summary.facts = [
        ("Data", f"{found.total_shots:,} shots"),
        ("Dead couplers", first_few(dead, 30) or "none"),
    ]
    qubits = [
        [q.qubit, f"{q.readout_error:.4f}", f"{q.model:.4f}", "YES" if q.departs else "no"]
        for q in sorted(found.worst_qubits, key=lambda q: not q.departs)
    ]
    summary.tables = [
        Table("pairs", "Couplers: those that depart, then the worst", *found.table(), 10),
        Table("qubits", "Qubits", ["Qubit", "Readout error", "Model", "Departs"], qubits, 5),
    ]
    summary.remarks = found.departures[:_MOST_REMARKS]
    summary.notes = [f"{name} was skipped. {why}" for name, why in found.not_applicable.items()]
    return summary


def _map(found: DeviceValidation, key: str, axes: Any) -> Any:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm

    places, pairs = np.array(found.coordinates, float), found.worst_pairs
    unmeasured = [
        *found.dead_couplers,
        *(list(map(int, n.split("-"))) for n in found.not_applicable),
    ]
    # Errors under the shot noise are not told apart.
    least = (
        float(np.median([pair.interval[1] - pair.interval[0] for pair in pairs if pair.interval]))
        / 8
    )
    most = max(10 * least, *(1 - min(pair.fidelity, pair.model) for pair in pairs))
    size = 9 if len(places) < 40 else 4
    axes.add_collection(
        LineCollection([places[p] for p in unmeasured], colors=GREY, linestyles=":")
    )
    flagged = [places[pair.qubits] for pair in pairs if pair.departs]
    axes.add_collection(LineCollection(flagged, colors=RED, linewidths=2.2 * size))
    lines = LineCollection(
        [places[pair.qubits] for pair in pairs],
        array=np.maximum([1 - pair[key] for pair in pairs], least),
        norm=LogNorm(least, most),
        cmap="viridis_r",
        linewidths=1.1 * size,
    )
    axes.figure.colorbar(axes.add_collection(lines), ax=axes, label="1 - fidelity", shrink=0.8)
    misread = {qubit.qubit for qubit in found.worst_qubits if qubit.departs}
    edges = [RED if qubit in misread else GREY for qubit in range(len(places))]
    widths = [1.6 if qubit in misread else 0.4 for qubit in range(len(places))]
    axes.scatter(
        *places.T, s=(2.4 * size) ** 2, c="white", edgecolors=edges, linewidths=widths, zorder=3
    )
    for qubit, place in enumerate(places):
        axes.text(*place, qubit, ha="center", va="center_baseline", fontsize=1.05 * size, zorder=4)
    axes.set_aspect("equal")
    axes.margins(0.06)
    axes.invert_yaxis()
    axes.set_axis_off()
    return axes
