"""The next settings or circuits of a protocol, for running it by hand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rhoscope.circuits.rounds import Round
from rhoscope.circuits.states.named import MOST_QUBITS
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.emulation.device import Request
from rhoscope.emulation.lookup import find_device
from rhoscope.protocols.base import Protocol
from rhoscope.protocols.registry import find_protocol
from rhoscope.runs.setup import fitted_to, size_for, subject_of

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def plan(protocol: Protocol | str, qubits: int, data: Dataset | None = None) -> list[str]:
    """The labels of the settings to measure next, given the data so far; empty when done.

    For the comb, `qubits` is the number of bins.

    >>> import rhoscope as rs
    >>> rs.plan(rs.Threshold(), 2, rs.load({"ZZ": {"00": 480, "11": 520}}))
    ['XX', 'XY']
    """
    round_ = planned_round(find_protocol(protocol), qubits, data)
    return [] if round_ is None else list(round_.labels)


def planned_round(protocol: Protocol, qubits: int, data: Dataset | None) -> Round | None:
    if not 1 <= qubits <= MOST_QUBITS:
        raise RhoscopeError(f"Cannot plan for {qubits} qubits. Give 1 to {MOST_QUBITS}.")
    if data is not None:
        protocol.require_own(qubits, data)
    return protocol.next_round(qubits, data)


def build_circuits(
    protocol: Protocol | str,
    state: Any,
    backend: Any = "aer",
    data: Dataset | None = None,
    *,
    qubits: Sequence[int] | None = None,
    layout: Sequence[int] | None = None,
) -> list[QuantumCircuit]:
    """The circuits of the next round, compiled for `backend`.

    Each has its label in ``metadata["setting"]``, so `load` can read a sampler's result of
    Pauli settings as it comes.
    """
    from rhoscope.emulation.gate_device import GateDevice

    preparation, device = subject_of(protocol, state, qubits), find_device(backend, layout=layout)
    if not isinstance(device, GateDevice):
        raise RhoscopeError(f"{device.name} runs no circuits. Give a gate backend.")
    protocol = fitted_to(find_protocol(protocol), device, preparation, False)
    round_ = protocol.next_round(size_for(protocol, preparation), data)
    announce(preparation.notes)
    if round_ is None:
        return []
    return device.checked_circuits(
        Request(round_, preparation, np.ones(len(round_.labels)), np.random.default_rng())
    )
