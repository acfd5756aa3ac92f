"""Threshold against full tomography on the emulated chip, with the published source."""

import numpy as np
from reproductions._common import figure, keep

import rhoscope as rs

STATES = ["bell", "ghz:3", "w:3", "ghz:4", "mesh:2:1", "mesh:3:1", "mesh:3:2", "mesh:4:1"]


def main() -> None:
    rows = []
    print("state: projectors of all; fidelity between the estimates; each to the target")
    for state in STATES:
        part, full = (
            rs.fit(
                rs.run(
                    rs.Threshold(t, projectors_only=True),
                    state,
                    "chip:published",
                    shots=10_000,
                    seed=seed,
                ),
                resamples=0,
            )
            for seed, t in enumerate((None, 0))
        )
        rows.append([part.data.settings, full.data.settings, part.fidelity(full.rho).value])
        print(
            f"{state}: {rows[-1][0]} of {rows[-1][1]}; {rows[-1][2]:.3f}; "
            f"{part.fidelity(state)}, {full.fidelity(state)}"
        )
    drawn, (left, right) = figure(1, 2, (5.5, 3.8))
    used, everything, agreement = np.transpose(rows)
    left.bar(STATES, everything, color="#cccccc", label="full")
    left.bar(STATES, used, label="threshold")
    left.set(ylabel="Projectors")
    left.legend()
    right.bar(STATES, agreement)
    right.set(ylabel="Fidelity between the two estimates", ylim=(0, 1))
    for ax in (left, right):
        ax.tick_params(axis="x", rotation=45)
    keep(drawn, "chip")
