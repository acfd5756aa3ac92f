"""A ket or density matrix as a preparation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def from_state(state: Array, name: str) -> Preparation:
    """The preparation of a checked ket, or of a density matrix through its purification."""
    width = len(state).bit_length() - 1
    if len(state) != 2**width or not width:
        raise RhoscopeError(
            f"The state has dimension {len(state)}. Give a state of qubits, of dimension 2^n, "
            "or for the comb one of two equal qudits, of dimension d^2."
        )

    def build() -> QuantumCircuit:
        from qiskit import QuantumCircuit

        ket = state
        if state.ndim == 2:
            values, vectors = np.linalg.eigh(state)
            ancillas = (int((values > 1e-12).sum()) - 1).bit_length()
            ket = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1][: 2**ancillas].ravel()
        circuit = QuantumCircuit(len(ket).bit_length() - 1)
        circuit.prepare_state(ket / np.linalg.norm(ket))
        return circuit

    return Preparation(name, tuple(range(width)), build, lambda: state)
