"""The error rate, coverage and power of the differences between two datasets.

Usage: scripts/study differences [TRIALS]
"""

import sys

import numpy as np
from joblib import Parallel, delayed
from qiskit.quantum_info import random_statevector

import rhoscope as rs
from rhoscope.core.errors import collecting_notices
from rhoscope.core.povm.pauli import all_pauli_settings, pauli_measurement

CASES = [
    # State; white noise of each dataset; shots of each.
    ("random", (0.1, 0.1), (1000, 1000)),
    ("random", (0.01, 0.01), (100, 10_000)),
    ("random", (0.0, 0.0), (100, 10_000)),
    ("ghz:3", (0.05, 0.05), (100, 1000)),
    ("w:3", (0.02, 0.02), (300, 300)),
    ("random", (0.1, 0.07), (1000, 1000)),
    ("bell", (0.1, 0.08), (1000, 1000)),
    ("ghz:3", (0.1, 0.085), (1000, 1000)),
]


def trial(state, noises, shots, seed):
    """The difference in fidelity, whether its interval covers, and its p-value."""
    rng = np.random.default_rng(seed)
    ket = random_statevector(4, seed=1).data if state == "random" else rs.prepare(state).ideal
    dim, groups = len(ket), {}
    measurement = pauli_measurement(all_pauli_settings(dim.bit_length() - 1))
    with collecting_notices():
        for name, noise, each in zip("ab", noises, shots, strict=True):
            rho = (1 - noise) * np.outer(ket, ket.conj()) + noise * np.eye(dim) / dim
            probabilities = measurement.forward(rho).clip(0)
            counts = rng.multinomial(each, probabilities / probabilities.sum(axis=1, keepdims=True))
            groups[name] = rs.Dataset(measurement, counts)
        result = rs.analyze(groups, ket, check=False, resamples=60, seed=seed).differences[0]
    truth, (low, high) = (noises[0] - noises[1]) * (1 - 1 / dim), result["interval"]
    return result["value"], low <= truth <= high, result["p_value"], truth


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("state, noise, shots: true gain in standard deviations; covered; p < 0.05")
    for number, case in enumerate(CASES):
        work = (delayed(trial)(*case, 10_000 * number + seed) for seed in range(trials))
        values, covered, p_values, truth = np.transpose(Parallel(-1)(work))
        gain = truth[0] / values.std()
        print(f"{case}: {gain:.1f}; {covered.mean():.1%}; {(p_values < 0.05).mean():.1%}")
