"""The point estimators and the whole Pauli path, beside their peers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks._timing import median_seconds, report_ratio
from qiskit_aer import AerSimulator
from qiskit_experiments.library import StateTomography
from qiskit_experiments.library.tomography import basis, fitters

import rhoscope as rs

ROOT = Path(__file__).parents[2]
BASELINE = ROOT.parent / "shared" / "yardstick_mle.py"


def against_baseline() -> None:
    if not BASELINE.exists():
        print("Certified MLE, 8 qubits: skipped, since the baseline script is absent.")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"

        def baseline(threads: int) -> dict:
            environment = {**os.environ, "OPENBLAS_NUM_THREADS": str(threads)}
            return json.loads(
                subprocess.check_output([sys.executable, BASELINE, "8", path], env=environment)
            )

        tried = {threads: baseline(threads) for threads in {1, os.cpu_count() or 1}}
        best = min(tried, key=lambda threads: tried[threads]["seconds"])
        runs = [tried[best], baseline(best), baseline(best)]
        table = rs.load(path).table
    estimate, theirs = rs.fit(rs.load(table)), statistics.median(run["seconds"] for run in runs)
    assert estimate.gap < 1 and abs(estimate.log_likelihood - runs[0]["log_likelihood"]) < 1
    ours = median_seconds(lambda: rs.fit(rs.load(table)), 5)
    report_ratio("Certified MLE, 8 qubits", ours, "baseline at its best threads", theirs, 5)


def against_fitter(work: str, qubits: int, estimator: str, fitter, goal: float) -> None:
    data = rs.run("pauli", f"ghz:{qubits}", seed=1)
    indices = (data.measurement.settings[:, ::-1] + 1) % 3
    arguments = (data.table[None], data.totals, indices, np.zeros((len(indices), 0), int))
    peer_states = []

    def peer() -> None:
        peer_states.append(fitter(*arguments, measurement_basis=basis.PauliMeasurementBasis())[0])

    theirs = median_seconds(peer)
    assert np.abs(peer_states[0] - rs.fit(data, estimator).rho).max() < 0.01
    # The dataset is rebuilt each time, so that nothing of ours is cached.
    ours = median_seconds(lambda: rs.fit(rs.load(data.table), estimator), 21)
    report_ratio(work, ours, fitter.__name__, theirs, goal)


def end_to_end() -> None:
    circuit = rs.prepare("ghz:6").circuit
    theirs = median_seconds(
        lambda: StateTomography(circuit).run(AerSimulator()).block_for_results()
    )
    for work, fast, estimator, goal in (
        ("6-qubit GHZ, fast path and MLE", None, "mle", 20),
        ("6-qubit GHZ, every circuit, projected", False, "projected", 3),
    ):
        ours = median_seconds(
            lambda f=fast, e=estimator: rs.fit(rs.run("pauli", circuit, shots=1024, fast=f), e)
        )
        report_ratio(work, ours, "StateTomography", theirs, goal)


def whole_process() -> None:
    example = ROOT / "examples" / "james2001.csv"
    ours, theirs = (
        median_seconds(lambda c=command: subprocess.check_output([sys.executable, *c]), 5)
        for command in (["-m", "rhoscope", "fit", example], ["-c", "import qiskit_experiments"])
    )
    report_ratio("rhoscope fit, two qubits", ours, "import qiskit_experiments", theirs, 1)


def main() -> None:
    against_baseline()
    against_fitter("Certified MLE, 5 qubits", 5, "mle", fitters.cvxpy_gaussian_lstsq, 150)
    against_fitter("Linear inversion, 6 qubits", 6, "linear", fitters.linear_inversion, 1000)
    end_to_end()
    whole_process()
