"""Time and memory from 4 to 11 qubits, and one likelihood evaluation against its floor."""

import time

import numpy as np
from benchmarks._timing import in_own_process, median_seconds

import rhoscope as rs
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.estimators.likelihood import Likelihood

FIT = """
ket = rs.prepare("w:{n}").ideal
rho = 0.9 * np.outer(ket, ket) + 0.1 * np.eye(2**{n}) / 2**{n}
estimate = rs.fit(rs.run("pauli", rho, shots=100, seed=0), "{estimator}")
result = dict(seconds=estimate.seconds, gap=estimate.gap, converged=estimate.converged)
"""


def against_floor() -> None:
    """The floor is one read of the counts, and the same arithmetic at the best rate of a GEMM."""
    data = rs.run("pauli", "w:8", shots=100, seed=0)
    likelihood, sigma = Likelihood(data, data.table[None]), np.eye(256, dtype=complex)[None] / 256
    counts, square = data.table.astype(np.float32).ravel(), np.ones((1024, 1024))
    operations = 2 * 2 * 16 * sum(36**k * 16 ** (4 - k) for k in range(1, 5))
    rate = 2 * 1024**3 / median_seconds(lambda: square @ square, 9)
    floor = median_seconds(lambda: counts @ counts, 21) + operations / rate
    time.sleep(1)  # BLAS's idle threads spin for a while, and would take a core from ours.
    with one_blas_thread():
        ours = median_seconds(lambda: likelihood.evaluate(sigma), 21)
    print(f"One evaluation at 8 qubits: {1e3 * ours:.2f} ms, {ours / floor:.1f}x its floor")


def main() -> None:
    against_floor()
    for qubits, estimator in [*((n, "mle") for n in range(4, 11)), (11, "projected")]:
        result, peak = in_own_process(FIT.format(n=qubits, estimator=estimator))
        gap = "" if result["gap"] is None else f", gap {result['gap']:.2g}"
        assert result["converged"]
        print(
            f"{estimator}, {qubits} qubits: {result['seconds']:.3g} s, {peak:.2f} GB{gap}",
            flush=True,
        )
