"""What a user waits for: whole commands, each beside the first release on the same machine."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks._timing import in_own_process, released_source, report_ratio
from benchmarks.scaling import FIT, against_floor

ROOT = str(Path(__file__).parents[2])
MEASURE = """
ket = rs.prepare("w:{n}").ideal
rho = 0.9 * np.outer(ket, ket) + 0.1 * np.eye(2**{n}) / 2**{n}
result = str(rs.save(rs.run("pauli", rho, shots=100, seed=0), {path!r}))
"""
THEN = "pauli,threshold,threshold-projectors,shadows"


def seconds(line: str, source: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = line.format(folder=folder).split()
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "rhoscope", *arguments],
            cwd=source,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - began


def beside(released: str, work: str, line: str, goal: float) -> None:
    """Medians of three runs, taken in turn so that both meet the same load."""
    pairs = [(seconds(line, ROOT), seconds(line, released)) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    report_ratio(work, ours, "release", theirs, goal)


def main() -> None:
    if (released := released_source()) is None:
        print("Skipped: the first release is not in this copy's git history.")
        return
    with tempfile.TemporaryDirectory() as folder:
        for qubits, goal in ((7, 3), (8, 5)):
            path = f"{folder}/{qubits}.npz"
            in_own_process(MEASURE.format(n=qubits, path=path), released)
            beside(
                released, f"fit, {qubits} qubits", f"fit {path} --target w:{qubits} --seed 1", goal
            )
    beside(released, "run --check", "run pauli --state w:6 --check --seed 1", 3)
    line = f"compare --state ghz:3 --backend fake:manila --protocols {THEN} --out {{folder}}/out"
    beside(released, "compare", line, 2.5)
    against_floor()
    for qubits in (9, 10):
        code = FIT.format(n=qubits, estimator="mle")
        (ours, peak), (theirs, then) = (in_own_process(code, s) for s in (ROOT, released))
        report_ratio(f"MLE, {qubits} qubits", ours["seconds"], "release", theirs["seconds"], 2)
        print(f"  {peak:.2f} GB, against {then:.2f}", flush=True)
