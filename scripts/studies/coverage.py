"""The coverage of confidence intervals and the error rates of verdicts, on the states that people
make.

Usage: coverage [SCALE [PART ...]]. SCALE multiplies the trials; at 1 the whole study takes about
ten minutes on two cores. The parts are the keys of `PARTS`. Each test case goes to
out/coverage.csv.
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
from studies import _coverage_cases as cases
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
    "two": [(cases.pauli, 24, grid(2))],
    "three": [(cases.pauli, 8, grid(3))],
    "wide": [
        (cases.pauli, 6, WIDE),
        (cases.pauli, 4, [("ghz:5", "5%", 100)]),
        (cases.verdict, 10, [("ghz:4", "fake:torino", 1000)]),
    ],
    "photons": [
        (cases.photons, 16, PHOTONS),
        (cases.unstated_scatter, 20, [c for c in PHOTONS if c[2] == "HVDARL" and c[4]]),
    ],
    "bayes": [(cases.bayes, 2, grid(2) + grid(3))],
    "others": [
        (cases.shadows, 60, [("ghz:3", "0%", 100, 1000), ("ghz:3", "0%", 2000, 1)]),
        (cases.threshold, 8, [("ghz:5", "fake:manila", 1000)]),
        (cases.threshold, 16, [("w:3", "fake:manila", 1000), ("ghz:3", "5%", 100)]),
        (cases.separable_pairs, 20, [("ghz:20", 100), ("ghz:20", 1000)]),
        (cases.offset, 200, [()]),
    ],
}
"""Name -> (trial, trials per test case, test cases)."""


def run(parts: list[str], scale: float) -> dict[str, dict[str, list]]:
    """Figure -> test case -> the result of each trial. No two trials of the study share a seed."""
    results: dict[str, dict[str, list]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        began, seeds = time.perf_counter(), itertools.count(10_000 * list(PARTS).index(part))
        tasks = [
            (trial, next(seeds), case)
            for trial, count, listed in PARTS[part]
            for case in listed
            for _ in range(max(1, round(scale * count)))
        ]
        outcomes = Parallel(-1)(delayed(quietly)(trial, seed, *case) for trial, seed, case in tasks)
        for (_, _, case), figures in zip(tasks, outcomes, strict=True):
            for figure, value in figures.items():
                results[figure][" ".join(map(str, case))].append(value)
        print(f"{part}: {len(tasks)} trials in {time.perf_counter() - began:.0f} s", flush=True)
    return results


def print_rates(results: dict[str, dict[str, list]]) -> None:
    """The worst test case's p-value is the probability of so few hits at the least allowed rate."""
    print("\n| Figure | Right | Trials | Worst test case | p |\n|---|---|---|---|---|")
    for figure, by_case in results.items():
        if figure not in NOT_RATES:
            allowed = 0.95 if figure.startswith("no ") else 0.9
            p_values = {c: binom.cdf(sum(hits), len(hits), allowed) for c, hits in by_case.items()}
            worst, every = min(p_values, key=p_values.get), np.concatenate(list(by_case.values()))
            print(
                f"| {figure} | {100 * every.mean():.1f} % | {len(every)} | {worst}: "
                f"{sum(by_case[worst])} of {len(by_case[worst])} | {p_values[worst]:.2g} |"
            )


def print_widths(results: dict[str, dict[str, list]]) -> None:
    ratios = {
        case: np.mean(widths) / np.mean(results["plain width"][case])
        for case, widths in results["width"].items()
    }
    if ratios:
        wide = sorted((c for c in ratios if ratios[c] > 1.2), key=ratios.get, reverse=True)
        print(
            f"\nThe fidelity's interval, against that from bootstrapping the estimate alone: "
            f"{np.mean(list(ratios.values())):.2f} times as wide in the mean test case, "
            f"{np.median(list(ratios.values())):.2f} in the median. Over 1.2 in {len(wide)} of "
            f"{len(ratios)}: {'; '.join(f'{case} {ratios[case]:.2f}' for case in wide)}"
        )
    for figure in ("error", "debiased error") if ratios else ():
        biases = {case: np.mean(errors) for case, errors in results[figure].items()}
        worst = max(biases, key=lambda case: abs(biases[case]))
        print(
            f"The fidelity's mean {figure}, in standard errors: "
            f"{np.mean(list(biases.values())):.2f} in the mean test case; "
            f"{biases[worst]:.2f} in {worst}"
        )
    for case, widths in results["range"].items():
        print(f"Threshold's range, {case}: {np.mean(widths):.3f} wide, at most {max(widths):.3f}")


def main() -> None:
    scale = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    results = run(sys.argv[2:] or list(PARTS), scale)
    Path("out").mkdir(exist_ok=True)
    with Path("out/coverage.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["figure", "test case", "trials", "mean"])
        for figure, by_case in results.items():
            writer.writerows([figure, case, len(x), np.mean(x)] for case, x in by_case.items())
    print_rates(results)
    print_widths(results)
