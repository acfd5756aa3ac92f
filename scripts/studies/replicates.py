"""How far a large state's quick bootstrap replicates lie from certified fits of the same counts."""

import numpy as np

import rhoscope as rs
from rhoscope.core.metrics import entropy, fidelity, purity
from rhoscope.estimators.point.mle import mle_replicates, mle_states

REPLICATES = 12
NO_SPREAD = 1e-5
"""On a pure state the exact fits may all be pure, and then have no spread to judge by."""


def main() -> None:
    print("The mean shift in standard errors, and the ratio of the spreads")
    for qubits in (6, 7):
        for name, noise in (("w", 0.1), ("ghz", 0.0), ("ghz", 0.02), ("random", 0.5)):
            ket = rs.prepare(f"{name}:{qubits}").ideal
            rho = (1 - noise) * np.outer(ket, ket.conj()) + noise * np.eye(len(ket)) / len(ket)
            for shots in (10, 100, 2000):
                data = rs.run("pauli", rho, shots=shots, seed=0)
                tables = data.simulate(rho, REPLICATES, seed=1)
                quick, exact = mle_replicates(data, tables), mle_states(data, tables)
                line = f"{name}:{qubits}, noise {noise}, {shots} shots:"
                for label, ours, theirs in (
                    ("fidelity", fidelity(quick, ket), fidelity(exact, ket)),
                    ("purity", purity(quick), purity(exact)),
                    ("entropy", entropy(quick), entropy(exact)),
                ):
                    if theirs.std() < NO_SPREAD:
                        line += f"  {label} differs by {np.abs(ours - theirs).max():.0e}"
                        continue
                    shift = (ours - theirs).mean() / theirs.std()
                    line += f"  {label} {shift:+.2f}, {ours.std() / theirs.std():.2f}"
                print(line, flush=True)
