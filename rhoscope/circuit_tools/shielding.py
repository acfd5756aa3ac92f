"""Carrying instructions through the transpiler untouched, each disguised as a labelled barrier."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

CHANNELS = frozenset({"kraus", "quantum_channel", "superop"})
"""Instructions that are noise. Aer runs them; no transpiler takes them."""
_LABEL = "rhoscope shield "


def shielded(
    circuit: QuantumCircuit, wanted: Callable[[Any], bool]
) -> tuple[QuantumCircuit, dict[str, Any]]:
    """The circuit with a barrier for each wanted instruction, and label -> that operation."""
    from qiskit.circuit import Barrier

    if not any(map(wanted, circuit.data)):
        return circuit, {}
    disguised = circuit.copy_empty_like()
    hidden: dict[str, Any] = {}
    for instruction in circuit.data:
        if wanted(instruction):
            label = f"{_LABEL}{len(hidden)}"
            hidden[label] = instruction.operation
            instruction = instruction.replace(operation=Barrier(len(instruction.qubits), label))
        disguised.append(instruction, copy=False)
    return disguised, hidden


def restored(circuit: QuantumCircuit, hidden: dict[str, Any]) -> QuantumCircuit:
    """Undo `shielded`, on whichever qubits the barriers now are."""
    if not hidden:
        return circuit
    plain = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name == "barrier" and instruction.label in hidden:
            instruction = instruction.replace(operation=hidden[instruction.label])
        plain.append(instruction, copy=False)
    return plain
