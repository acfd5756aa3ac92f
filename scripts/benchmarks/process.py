"""Process tomography of a random unitary in 2 % white noise, at 1,000 shots a setting."""

import tempfile
from pathlib import Path

import numpy as np
from benchmarks._timing import in_own_process, report_ratio
from qiskit.quantum_info import Choi, random_unitary

import rhoscope as rs

OURS = """
data = rs.load({path!r})
began = time.perf_counter()
estimate = rs.fit(data, {estimator!r}, tolerance={tolerance})
result = dict(seconds=time.perf_counter() - began, gap=estimate.gap)
"""
THEIRS = """
from qiskit_experiments.library.tomography import basis, fitters
data = rs.load({path!r})
inputs, bases = data.measurement.settings[:, 2::-1], data.measurement.settings[:, :2:-1]
order = np.array(["HVDR".index(name) for name in data.measurement.sites[0].names])
began = time.perf_counter()
choi, _ = fitters.cvxpy_gaussian_lstsq(
    data.table[None], data.totals, (bases + 1) % 3, order[inputs],
    basis.PauliMeasurementBasis(), basis.PauliPreparationBasis(),
)
result = dict(seconds=time.perf_counter() - began, apart=np.abs(choi - rs.fit(data).choi).max())
"""


def counts(qubits: int) -> rs.Dataset:
    size, round_ = 2**qubits, rs.Process().next_round(qubits)
    blank = round_.collect(np.full((len(round_.labels), size), 1000 / size))
    choi = 0.98 * Choi(random_unitary(size, seed=qubits)).data + 0.02 * np.eye(size**2) / size
    return round_.collect(blank.simulate(choi, 1, seed=1)[0])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for qubits, estimator, tolerance in (
            (3, "mle", 0.1),
            (4, "mle", 1),
            (5, "projected", None),
        ):
            path = str(rs.save(counts(qubits), Path(folder) / f"{qubits}.npz"))
            code = OURS.format(path=path, estimator=estimator, tolerance=tolerance)
            ours, peak = in_own_process(code)
            gap = "" if ours["gap"] is None else f", gap {ours['gap']:.2g}"
            print(
                f"{qubits} qubits, {estimator}: {ours['seconds']:.3g} s, {peak:.2f} GB{gap}",
                flush=True,
            )
            if qubits == 3:
                theirs, peak = in_own_process(THEIRS.format(path=path))
                report_ratio(
                    "  The same", ours["seconds"], "cvxpy_gaussian_lstsq", theirs["seconds"], 100
                )
                print(
                    f"  That took {peak:.1f} GB; the matrices differ "
                    f"by at most {theirs['apart']:.2g}"
                )
