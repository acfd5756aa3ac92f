"""How often HOM's profile-likelihood intervals cover the truth. Usage: intervals [TRIALS]."""

import sys

import numpy as np
from studies._common import percent, repeat

import rhoscope as rs


def stokes_covered(seed, kind, shots):
    rng = np.random.default_rng(seed)
    stokes = rng.normal(size=3)
    stokes *= (1 if kind == "pure" else rng.uniform(0, 1)) / np.linalg.norm(stokes)
    state = rs.photon(stokes, "internal" if kind == "internal" else "external")
    estimate = rs.fit(rs.run("hom", state, shots=shots, seed=seed))
    figures = (*estimate.stokes, estimate.dop, estimate.fidelity(rs.photon(stokes)))
    pairs = zip(figures, (*stokes, np.linalg.norm(stokes), 1), strict=True)
    return [f.low - 1e-6 <= t <= f.high + 1e-6 for f, t in pairs]


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("HOM: s1 | s2 | s3 | degree of polarisation | fidelity to the truth")
    for case in (("pure", 10**5), ("internal", 10**3), ("external", 10**7)):
        columns = np.transpose(repeat(stokes_covered, trials, *case))
        print(f"{case}: {' | '.join(map(percent, columns))}", flush=True)
