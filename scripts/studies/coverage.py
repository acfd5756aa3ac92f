"""Whether intervals cover and verdicts hold, on the states that people make.

Usage: honesty [SCALE [PART ...]]. SCALE multiplies the trials; at 1 the whole study takes about
ten minutes on two cores. The parts are the keys of `PARTS`. Each cell goes to out/honesty.csv.
"""

import csv
import itertools
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binom
from studies import _coverage_cases as cells
from studies._common import quietly

NOISES = ("0%", "1%", "5%", "20%", "damped", "fake:manila")
NOT_RATES = ("width", "plain width", "range", "error", "debiased error")


def grid(qubits: int) -> list[tuple]:
    states = [f"{family}:{qubits}" for family in ("ghz", "w", "cluster", "random")]
    return list(itertools.product(states, NOISES, (100, 1000)))


WIDE = [
    ("ghz:4", "2%", 1000),
    ("ghz:4", "20%", 1000),
    ("w:4", "20%", 1000),
    ("w:4", "5%", 100),
    ("w:4", "damped", 1000),
    ("random:4", "2%", 1000),
]
PHOTONS = [
    (state, noise, letters, *counts)
    for state, noise in (("bell", "1%"), ("random:2", "0%"), ("random:2", "5%"))
    for letters in ("HVDR", "HVDARL")
    for counts in ((20, 0), (2000, 0), (2000, 0.02), (20_000, 0.02))
]
PARTS = {
    "two": [(cells.pauli, 24, grid(2))],
    "three": [(cells.pauli, 8, grid(3))],
    "wide": [
        (cells.pauli, 6, WIDE),
        (cells.pauli, 4, [("ghz:5", "5%", 100)]),
        (cells.verdict, 10, [("ghz:4", "fake:torino", 1000)]),
    ],
    "photons": [
        (cells.photons, 16, PHOTONS),
        (cells.unstated_scatter, 20, [c for c in PHOTONS if c[2] == "HVDARL" and c[4]]),
    ],
    "bayes": [(cells.bayes, 2, grid(2) + grid(3))],
    "others": [
        (cells.shadows, 60, [("ghz:3", "0%", 100, 1000), ("ghz:3", "0%", 2000, 1)]),
        (cells.threshold, 8, [("ghz:5", "fake:manila", 1000)]),
        (cells.threshold, 16, [("w:3", "fake:manila", 1000), ("ghz:3", "5%", 100)]),
        (cells.separable_pairs, 20, [("ghz:20", 100), ("ghz:20", 1000)]),
        (cells.offset, 200, [()]),
    ],
}
"""Name -> (trial, trials a cell, cells)."""


def run(parts: list[str], scale: float) -> dict[str, dict[str, list]]:
    """Figure -> cell -> the result of each trial. No two trials of the study share a seed."""
    results: dict[str, dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        began, seeds = time.perf_counter(), itertools.count(10_000 * list(PARTS).index(part))
        tasks = [
            (trial, next(seeds), cell)
            for trial, count, listed in PARTS[part]
            for cell in listed
            for _ in range(max(1, round(scale * count)))
        ]
        found = Parallel(-1)(delayed(quietly)(trial, seed, *cell) for trial, seed, cell in tasks)
        for (_, _, cell), figures in zip(tasks, found, strict=True):
            for figure, value in figures.items():
                results[figure][" ".join(map(str, cell))].append(value)
        print(f"{part}: {len(tasks)} trials in {time.perf_counter() - began:.0f} s", flush=True)
    return results


def print_rates(results: dict[str, dict[str, list]]) -> None:
    """The worst cell's p-value is the chance of so few hits if its rate were the least allowed."""
    print("\n| Figure | Right | Trials | Worst cell | p |\n|---|---|---|---|---|")
    for figure, by_cell in results.items():
        if figure not in NOT_RATES:
            allowed = 0.95 if figure.startswith("no ") else 0.9
            chances = {c: binom.cdf(sum(hits), len(hits), allowed) for c, hits in by_cell.items()}
            worst, every = min(chances, key=chances.get), np.concatenate(list(by_cell.values()))
            print(
                f"| {figure} | {100 * every.mean():.1f} % | {len(every)} | {worst}: "
                f"{sum(by_cell[worst])} of {len(by_cell[worst])} | {chances[worst]:.2g} |"
            )


def print_widths(results: dict[str, dict[str, list]]) -> None:
    ratios = {
        cell: np.mean(widths) / np.mean(results["plain width"][cell])
        for cell, widths in results["width"].items()
    }
    if ratios:
        wide = sorted((c for c in ratios if ratios[c] > 1.2), key=ratios.get, reverse=True)
        print(
            f"\nThe fidelity's interval, against that from refits of the estimate alone: "
            f"{np.mean(list(ratios.values())):.2f} times as wide in the mean cell, "
            f"{np.median(list(ratios.values())):.2f} in the median. Over 1.2 in {len(wide)} of "
            f"{len(ratios)}: {'; '.join(f'{cell} {ratios[cell]:.2f}' for cell in wide)}"
        )
    for figure in ("error", "debiased error") if ratios else ():
        biases = {cell: np.mean(errors) for cell, errors in results[figure].items()}
        worst = max(biases, key=lambda cell: abs(biases[cell]))
        print(
            f"The fidelity's mean {figure}, in standard errors: "
            f"{np.mean(list(biases.values())):.2f} in the mean cell; {biases[worst]:.2f} in {worst}"
        )
    for cell, widths in results["range"].items():
        print(f"Threshold's range, {cell}: {np.mean(widths):.3f} wide, at most {max(widths):.3f}")


def main() -> None:
    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    results = run(sys.argv[2:] or list(PARTS), scale)
    Path("out").mkdir(exist_ok=True)
    with Path("out/honesty.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["figure", "cell", "trials", "mean"])
        for figure, by_cell in results.items():
            writer.writerows([figure, cell, len(x), np.mean(x)] for cell, x in by_cell.items())
    print_rates(results)
    print_widths(results)
