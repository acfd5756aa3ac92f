"""Coverage of direct fidelity estimation (DFE) on the wide emulator, and the shots it takes."""

import itertools
import sys

import numpy as np
from joblib import Parallel, delayed
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from studies._common import quietly

import rhoscope as rs
from rhoscope.emulation.lookup import find_device

SHOTS = 200
ROTATION = 0.6
"""Radians about an oblique axis, on one qubit in the middle."""


def coverage_row(state: str, rotated: bool, trials: int) -> str:
    """Each trial has its own draws, shots and calibration."""
    device, target = find_device("fake:fez"), rs.prepare(state)
    made = target
    if rotated:
        circuit = target.circuit.copy()
        circuit.u(ROTATION, 0.4, 0, circuit.num_qubits // 2)
        made = rs.prepare(circuit)
    truth, rows = device.prepared_fidelity(made, target), []
    for seed in range(trials):
        protocol = rs.Fidelity(seed=seed, target=target)
        data = rs.run(protocol, made, device, shots=SHOTS, seed=seed, mitigate=True)
        result = rs.fit_fidelity(data, target)
        rows.append([result.unbiased, *result.fidelity[1:]])
    values, lows, highs = np.transpose(rows)
    covered = ((lows <= truth) & (truth <= highs)).sum()
    return (
        f"| {state} | {'yes' if rotated else 'no'} | {truth:.4f} | {values.mean():.4f} "
        f"| {np.mean(highs - lows) / 2:.3f} | {covered} of {trials} |"
    )


def few_shots(state: str, draws: int | None, shots: int, trials: int) -> str:
    """One qubit is dephased, so that F = 0.925; the readout is perfect."""
    noise, target = NoiseModel(), rs.prepare(state)
    noise.add_all_qubit_quantum_error(pauli_error([("Z", 0.075), ("I", 0.925)]), "id")
    circuit = target.circuit.copy()
    circuit.id(0)
    device, made, intervals = find_device(AerSimulator(noise_model=noise)), rs.prepare(circuit), []
    for seed in range(trials):
        data = rs.run(rs.Fidelity(draws, seed, target), made, device, shots=shots, seed=seed)
        intervals.append(rs.fit_fidelity(data, target).fidelity)
    _, lows, highs = np.transpose(intervals)
    return (
        f"{state}: {data.shots} shots give +/-{np.mean(highs - lows) / 2:.3f}, and cover in "
        f"{((lows <= 0.925) & (highs >= 0.925)).sum()} of {trials}"
    )


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 120
    states = [f"{name}:{size}" for size in (60, 20, 5) for name in ("w", "ghz", "cluster")]
    jobs = [(coverage_row, *case, trials) for case in itertools.product(states, (False, True))]
    cheap = [
        ("bell", None, 133),
        ("ghz:20", None, 12),
        ("cluster:20", 400, 1),
        ("cluster:150", 400, 1),
    ]
    jobs += [(few_shots, *case, trials) for case in cheap]
    print("| State | Rotated | True | Mean estimate | Half width | Covered |")
    print("|---" * 6 + "|")
    for line in Parallel(-1, return_as="generator")(delayed(quietly)(*job) for job in jobs):
        print(line, flush=True)
