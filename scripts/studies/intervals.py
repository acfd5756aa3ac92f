"""How often the 95 % bootstrap intervals hold the truth. Usage: intervals [TRIALS]."""

import sys

import numpy as np
from studies._common import noisy, percent, repeat

import rhoscope as rs
from rhoscope.core import metrics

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


def stokes_covered(seed, kind, shots):
    rng = np.random.default_rng(seed)
    stokes = rng.normal(size=3)
    stokes *= (1 if kind == "pure" else rng.uniform(0, 1)) / np.linalg.norm(stokes)
    state = rs.photon(stokes, "internal" if kind == "internal" else "external")
    found = rs.fit(rs.run("hom", state, shots=shots, seed=seed))
    pairs = zip((*found.stokes, found.dop), (*stokes, np.linalg.norm(stokes)), strict=True)
    return [f.low - 1e-6 <= t <= f.high + 1e-6 for f, t in pairs]


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("state, weight, shots: fidelity | purity | entropy | corner element")
    for case in CASES:
        columns = np.transpose(repeat(covered, trials, *case))
        print(f"{case}: {' | '.join(map(percent, columns))}", flush=True)
    print("HOM: s1 | s2 | s3 | degree of polarisation")
    for case in (("pure", 10**5), ("internal", 10**3), ("external", 10**7)):
        columns = np.transpose(repeat(stokes_covered, trials, *case))
        print(f"{case}: {' | '.join(map(percent, columns))}", flush=True)
