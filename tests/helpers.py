"""States and exact data made with Qiskit's quantum_info, independently of rhoscope's own maps."""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, random_density_matrix, random_statevector
from scipy.stats import chi2


def random_rho(qubits, seed, rank=None):
    return random_density_matrix(2**qubits, rank=rank, seed=seed).data


def random_ket(qubits, seed):
    return random_statevector(2**qubits, seed=seed).data


def random_circuit(qubits, seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(qubits)
    for _ in range(2):
        for qubit in range(qubits):
            circuit.u(*rng.uniform(0, 6, 3), qubit)
        for qubit in range(qubits - 1):
            circuit.cx(qubit, qubit + 1)
    return circuit


def words(letters, length):
    return ["".join(word) for word in itertools.product(letters, repeat=length)]


def pauli_probabilities(rho, setting):
    circuit = QuantumCircuit(len(setting))
    for qubit, letter in enumerate(reversed(setting)):
        if letter == "Y":
            circuit.sdg(qubit)
        if letter != "Z":
            circuit.h(qubit)
    return DensityMatrix(rho).evolve(circuit).probabilities()


def pauli_counts(rho, shots, seed=0, settings=None):
    """{setting: {outcome: count}}, with zeros left out."""
    qubits, rng = len(rho).bit_length() - 1, np.random.default_rng(seed)
    counts = {}
    for setting in settings or words("XYZ", qubits):
        drawn = rng.multinomial(shots, pauli_probabilities(rho, setting))
        counts[setting] = {f"{k:0{qubits}b}": int(n) for k, n in enumerate(drawn) if n}
    return counts


KETS = {
    name: np.array(ket) / np.linalg.norm(ket)
    for name, ket in zip(
        "HVDARL", [[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]], strict=True
    )
}


def chance(rho, projection):
    ket = np.ones(1)
    for letter in projection:
        ket = np.kron(ket, KETS[letter])
    return (ket.conj() @ rho @ ket).real


def same_distribution(first, second):
    """The p-value of Pearson's test that two tables of counts share their probabilities."""
    both = first + second
    share = first.sum(axis=1, keepdims=True) / both.sum(axis=1, keepdims=True)
    used = both >= 10
    terms = (first - both * share) ** 2 / np.maximum(both * share * (1 - share), 1e-9)
    return chi2.sf(terms[used].sum(), used.sum() - len(both))


def matrix(found):
    return np.array(found["real"]) + 1j * np.array(found["imag"])


def lines(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)]) + "\n"


def without_timings(value):
    """A result's JSON without the estimator's own time, which no two fits share."""
    if isinstance(value, list):
        return list(map(without_timings, value))
    if isinstance(value, dict):
        return {key: without_timings(item) for key, item in value.items() if key != "seconds"}
    return value
