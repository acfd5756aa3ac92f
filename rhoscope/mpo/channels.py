"""A circuit as a list of Pauli transfer matrices, R[i, j] = tr(P_i channel(P_j)) / 2^k."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.core.numerics.coordinates import hermitian_basis

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

SWAP = np.eye(16).reshape(4, 4, 16).swapaxes(0, 1).reshape(16, 16)
_RESET = np.outer([1.0, 0, 0, 1], [1.0, 0, 0, 0])


class NoMpoError(RhoscopeError):
    """The circuit's state cannot be represented as an MPO. The message continues "because ..."."""


class Step(NamedTuple):
    """A channel on one or two qubits. The first qubit is the matrix's left factor."""

    qubits: tuple[int, ...]
    matrix: Array


class NoisyGate(NamedTuple):
    """An ideal gate and the error after it, if any; laid out as in a `Step`."""

    qubits: tuple[int, ...]
    ideal: Array
    error: Array | None


Errors = Callable[[str, tuple[int, ...]], Any]
"""From an instruction's label or name, and its qubits, to Aer's error on it or None."""


@lru_cache
def _paulis(width: int) -> Array:
    one = hermitian_basis(2)
    return one if width == 1 else np.array([np.kron(a, b) for a in one for b in one])


def of_kraus(operators: Sequence[Array]) -> Array:
    """The Pauli transfer matrix of Kraus operators, in the order of their own tensor factors."""
    basis = _paulis(len(operators[0]) // 2)
    moved = sum(k @ basis @ dagger(k) for k in map(np.asarray, operators))
    return np.einsum("iab,jba->ij", basis, moved).real


def transfer_matrix(operation: Any) -> Array:
    """The Pauli transfer matrix of a gate, reset, channel or Aer error; last qubit leftmost."""
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Kraus, Operator

    if hasattr(operation, "probabilities"):
        terms = zip(operation.probabilities, operation.circuits, strict=True)
        return np.sum(
            [probability * _of_circuit(circuit) for probability, circuit in terms], axis=0
        )
    if operation.name == "reset":
        return _RESET
    if operation.name == "kraus":
        return of_kraus(operation.params)
    if operation.name == "quantum_channel":
        return transfer_matrix(operation._quantum_error)
    try:
        return of_kraus([Operator(operation).data])
    except QiskitError:
        return of_kraus(Kraus(operation).data)


_KNOWN: dict[Any, Array] = {}
"""The matrices of gates without angles, of which an error is made by the hundred."""


def _of_instruction(instruction: Any) -> Array:
    if instruction.name == "pauli":
        key = tuple(instruction.params)
    elif instruction.name == "reset" or (instruction.is_standard_gate() and not instruction.params):
        key = instruction.name
    else:
        return transfer_matrix(instruction.operation)
    if key not in _KNOWN:
        _KNOWN[key] = transfer_matrix(instruction.operation)
    return _KNOWN[key]


def _of_circuit(circuit: QuantumCircuit) -> Array:
    width = circuit.num_qubits
    whole = np.eye(4**width)
    for instruction in circuit.data:
        matrix, first = _of_instruction(instruction), circuit.find_bit(instruction.qubits[0]).index
        if len(instruction.qubits) == width:
            whole = (SWAP @ matrix @ SWAP if first else matrix) @ whole
        elif first:
            whole = (matrix @ whole.reshape(4, -1)).reshape(16, 16)
        else:
            whole = (matrix @ whole.reshape(4, 4, 16)).reshape(16, 16)
    return whole


def noisy_gates(
    circuit: QuantumCircuit, measured: Sequence[int], errors: Errors | None = None
) -> list[NoisyGate]:
    """The instructions that can affect the measured qubits."""
    reached, gates = set(measured), []
    matrices: dict[int, Array] = {}
    for instruction in reversed(circuit.data):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        if instruction.name == "barrier" or reached.isdisjoint(qubits):
            continue
        if len(qubits) > 2:
            raise NoMpoError(f"the gate {instruction.name} acts on more than two qubits")
        reached.update(qubits)
        error = errors and errors(instruction.label or instruction.name, qubits)
        if error is not None and id(error) not in matrices:
            matrices[id(error)] = transfer_matrix(error)
        gates.append(NoisyGate(qubits[::-1], _of_instruction(instruction), matrices.get(id(error))))
    return gates[::-1]


def fused(gates: Sequence[NoisyGate]) -> list[Step]:
    """The gates fused into as few two-qubit steps as possible, since each costs an SVD."""
    steps: list[Step] = []
    latest: dict[int, int] = {}
    for qubits, matrix in _with_errors(gates):
        index = latest.get(qubits[0], -1)
        if index >= 0 and all(latest.get(qubit) == index for qubit in qubits):
            earlier = steps[index]
            if len(qubits) < len(earlier.qubits):
                factors = (
                    (matrix, np.eye(4)) if qubits[0] == earlier.qubits[0] else (np.eye(4), matrix)
                )
                matrix = np.kron(*factors)
            elif qubits != earlier.qubits:
                matrix = SWAP @ matrix @ SWAP
            steps[index] = Step(earlier.qubits, matrix @ earlier.matrix)
        else:
            latest.update(dict.fromkeys(qubits, len(steps)))
            steps.append(Step(qubits, matrix))
    return steps


def _with_errors(gates: Sequence[NoisyGate]) -> Iterator[Step]:
    for qubits, ideal, error in gates:
        yield Step(qubits, ideal if error is None else error @ ideal)
