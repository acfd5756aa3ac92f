"""How often the 95 % bootstrap intervals hold the truth. Usage: intervals [TRIALS]."""

import sys

import numpy as np

import rhoscope as rs
from rhoscope.core import metrics
from studies._common import noisy, percent, repeat

CASES = [
    ("bell", 1.0, 1000),
    ("random:2", 1.0, 1000),
    ("random:2", 0.98, 1000),
    ("random:2", 0.8, 1000),
    ("random:2", 0.95, 100),
    ("ghz:3", 0.97, 1000),
    ("random:3", 1.0, 1000),
    ("random:3", 0.9, 100),
    ("random:4", 0.9, 100),
]


def covered(seed, state, weight, shots):
    rho, ket = noisy(state, weight), rs.prepare(state).ideal
    estimate = rs.fit(rs.run("pauli", rho, shots=shots, seed=seed), seed=seed + 10**6)
    found = [estimate.fidelity(ket), estimate.purity(), estimate.entropy()]
    truth = [metrics.fidelity(rho, ket), metrics.purity(rho), metrics.entropy(rho)]
    found.append(estimate.element(0, len(rho) - 1)[0])
    truth.append(rho[0, -1].real)
    return [f.low - 1e-9 <= t <= f.high + 1e-9 for f, t in zip(found, truth, strict=True)]


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("state, weight, shots: fidelity | purity | entropy | corner element")
    for case in CASES:
        columns = np.transpose(repeat(covered, trials, *case))
        print(f"{case}: {' | '.join(map(percent, columns))}", flush=True)
