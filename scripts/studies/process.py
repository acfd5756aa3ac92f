"""The process fidelity's bias and coverage at 0.98, false alarms, and a planted over-rotation."""

import numpy as np
from qiskit.quantum_info import Choi, Operator, SparsePauliOp, random_unitary
from scipy.linalg import expm
from studies._common import percent, repeat

import rhoscope as rs

TRUTH = 0.98


def fitted(unitary: np.ndarray, inputs: int, shots: int, seed: int):
    size = len(unitary)
    round_ = rs.Process(inputs).next_round(size.bit_length() - 1)
    white = (1 - TRUTH) / (1 - size**-2)
    choi = (1 - white) * Choi(Operator(unitary)).data + white * np.eye(size**2) / size
    blank = round_.collect(np.full((len(round_.labels), size), shots / size))
    return rs.fit(
        round_.collect(blank.simulate(choi, 1, seed=seed)[0]), seed=seed, resamples=40
    ), white


def fidelity(seed: int, qubits: int, inputs: int, shots: int) -> list:
    gate = random_unitary(2**qubits, seed=seed).data if seed % 2 else np.eye(2**qubits)
    estimate, white = fitted(gate, inputs, shots, seed)
    value, low, high = estimate.process_fidelity(gate)
    ket, (_, least, most) = estimate.target_state(gate), estimate.unitarity()
    own = (ket.conj() @ estimate.rho @ ket).real
    return [value, own, low <= TRUTH <= high, least <= (1 - white) ** 2 <= most]


def verdicts(seed: int, pauli_string: str, inputs: int, degrees: float) -> list:
    pauli = SparsePauliOp(pauli_string).to_matrix()
    gate, made = (expm(-0.5j * np.radians(90 + extra) * pauli) for extra in (0, degrees))
    estimate, _ = fitted(made, inputs, 1000, seed)
    named = [error.text for error in estimate.coherent_errors(gate) if error.significant]
    right = any(text.startswith(f"{pauli_string} over") for text in named)
    return [right, bool(named), not degrees and rs.check(estimate.data).systematic_error]


def main() -> None:
    for case in ((1, 4, 1000), (1, 6, 100), (2, 4, 1000), (2, 4, 100)):
        value, own, covered, unitarity = repeat(fidelity, 400, *case).T
        print(
            f"Qubits, inputs, shots {case}: quoted {value.mean():.4f} +/- {value.std() / 20:.4f}, "
            f"the MLE's own {own.mean():.4f}; covered {percent(covered)}; "
            f"unitarity covered {percent(unitarity)}",
            flush=True,
        )
    for pauli, inputs in (("X", 6), ("ZZ", 4)):
        _, named, alarms = repeat(verdicts, 100, pauli, inputs, 0).T
        print(
            f"{pauli}, {inputs} inputs: 2 degrees named in "
            f"{percent(repeat(verdicts, 100, pauli, inputs, 2)[:, 0])}; with no error, "
            f"one named in {percent(named)}, and an alarm in {percent(alarms)}",
            flush=True,
        )
