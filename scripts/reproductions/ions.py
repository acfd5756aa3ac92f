"""The Renyi entropies of ten trapped ions (Brydges et al., Science 364, 260), from their data.

Usage: ions [FOLDER], where the folder holds after-0ms.npz and after-5ms.npz.
"""

import sys
from pathlib import Path

import numpy as np
from reproductions._common import figure, keep

import rhoscope as rs

PUBLISHED = {
    1: (0.940, 0.005),
    2: (1.68, 0.02),
    3: (2.28, 0.03),
    4: (2.40, 0.04),
    5: (2.76, 0.06),
    10: (0.5, 0.1),
}
"""Ions 1 to k at 5 ms: the entropy in bits, and its standard error."""


def main() -> None:
    usual = Path(__file__).parents[3] / "shared/data/ions-randomised"
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else usual
    if not folder.is_dir():
        sys.exit(f"There is no folder {folder}. Give that of the ions' data.")
    drawn, (axes,) = figure(size=(6, 4.2))
    sizes = np.arange(1, 11)
    for time in ("0", "5"):
        data = rs.load(folder / f"after-{time}ms.npz")
        subsystems = rs.fit_subsystems(data, [range(10 - size, 10) for size in sizes])
        value, low, high = np.transpose([part.renyi2 for part in subsystems])
        axes.errorbar(
            sizes, value, [value - low, high - value], fmt="o-", capsize=3, label=f"{time} ms"
        )
    for size, (published, error) in PUBLISHED.items():
        print(f"Ions 1 to {size}: {subsystems[size - 1].renyi2}; published {published} +/- {error}")
    published = [value for value, _ in PUBLISHED.values()]
    axes.plot(list(PUBLISHED), published, "kx", markersize=9, zorder=5, label="5 ms, published")
    axes.set(
        xlabel="Ions 1 to k", ylabel="Second Renyi entropy (bits), with 95 % interval", xticks=sizes
    )
    axes.legend(frameon=False)
    keep(drawn, "ions")
