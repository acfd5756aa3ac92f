"""The HOM sweep against one Aer job for each state."""

import numpy as np
from benchmarks._timing import median_seconds, report_ratio
from qiskit_aer import AerSimulator
from reproductions._hom_sweep import directions, sweep

import rhoscope as rs


def main() -> None:
    rng, engine = np.random.default_rng(0), AerSimulator()
    for kind, dop in (("external", 1.0), ("internal", 0.6)):
        stokes, results = dop * directions(10_000, rng), []
        jobs = [rs.build_circuits("hom", rs.photon(vector, kind)) for vector in stokes[:30]]
        theirs = median_seconds(
            lambda j=jobs, r=results: r.extend(engine.run(c, shots=10_000).result() for c in j)
        )
        ours = median_seconds(lambda s=stokes, k=kind: sweep(s, k, 10_000, rng))
        seen = [
            [sum(n for bits, n in c.items() if bits.count("1") % 2) for c in r.get_counts()]
            for r in results[:30]
        ]
        assert np.abs(np.array(seen) / 10_000 - sweep(stokes[:30], kind, 10**9, rng)).max() < 0.025
        report_ratio(f"Sweep per state (DOP {dop})", ours / 10_000, "one Aer job", theirs / 30, 50)
