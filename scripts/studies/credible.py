"""Whether 95 % credible intervals cover 200 two-qubit states drawn from the prior."""

import numpy as np
from qiskit.quantum_info import random_density_matrix
from studies._common import percent, repeat

import rhoscope as rs
from rhoscope.core import metrics


def covered(seed: int, prior: str, model: str) -> list[bool]:
    rho = random_density_matrix(
        4, method="Bures" if prior == "bures" else "Hilbert-Schmidt", seed=seed
    ).data
    protocol, backend = ("pauli", "aer") if model == "multinomial" else ("comb", "poisson")
    data = rs.run(protocol, rho, backend, shots=100, seed=seed)
    estimate = rs.fit(data, rs.Bayes(prior, rhat=1.05, ess=300), seed=seed)
    bell = rs.prepare("bell").ideal
    intervals = [estimate.fidelity(bell), estimate.purity(), estimate.entropy()]
    truth = [metrics.fidelity(rho, bell), metrics.purity(rho), metrics.entropy(rho)]
    return [f.low <= t <= f.high for f, t in zip(intervals, truth, strict=True)]


def main() -> None:
    print("prior, counts: fidelity | purity | entropy")
    for case in (("bures", "multinomial"), ("hs", "poisson")):
        print(
            f"{case}: {' | '.join(map(percent, np.transpose(repeat(covered, 200, *case))))}",
            flush=True,
        )
