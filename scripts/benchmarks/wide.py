"""Noisy shots of wide states on fake:fez: the MPO sampler against Aer's best method."""

import time

import numpy as np
from benchmarks._timing import median_seconds, report_ratio
from qiskit_aer import AerSimulator

import rhoscope as rs
from rhoscope.circuits.rounds import pauli_round
from rhoscope.emulation.device import Request
from rhoscope.emulation.lookup import find_device

SETTINGS, SHOTS = 27, 1000


def ours(state: str):
    """Seconds to compile and build, seconds to draw all shots, the device and the request."""
    device, preparation, rng = find_device("fake:fez"), rs.prepare(state), np.random.default_rng(1)
    round_ = pauli_round(rng.integers(3, size=(SETTINGS, len(preparation.qubits))))
    request, began = (
        Request(round_, preparation, np.full(SETTINGS, SHOTS), rng),
        time.perf_counter(),
    )
    device.execute(request)
    first = time.perf_counter() - began
    drawing = median_seconds(lambda: device.execute(request))
    return first - drawing, drawing, device, request


def aer_seconds_a_shot(device, request: Request, method: str, shots: int) -> float:
    """Without the overhead of the job, which a run of one shot shows."""
    circuit = device.circuits(request)[0]
    engine = AerSimulator(method=method, noise_model=device.described_noise.aer_model([circuit]))
    few, many = (
        median_seconds(lambda n=n: engine.run(circuit, shots=n).result(), 1) for n in (1, shots + 1)
    )
    return (many - few) / shots


def main() -> None:
    for state, methods in (
        ("ghz:20", {"statevector": 6, "matrix_product_state": 600}),
        ("w:40", {"matrix_product_state": 200}),
    ):
        building, drawing, device, request = ours(state)
        each = {m: aer_seconds_a_shot(device, request, m, shots) for m, shots in methods.items()}
        best = min(each, key=each.__getitem__)
        theirs = each[best] * SETTINGS * SHOTS
        report_ratio(f"{state}, {SETTINGS * SHOTS:,} shots", drawing, f"Aer {best}", theirs, 1000)
        print(f"  with {building:.2g} s to compile and build: {theirs / (building + drawing):.0f}x")
    for width in (20, 40, 60, 80):
        building, drawing, _, _ = ours(f"w:{width}")
        print(f"w:{width}: {building:.2g} s to compile and build, {drawing:.2g} s to draw")
