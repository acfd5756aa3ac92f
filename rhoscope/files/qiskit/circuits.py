"""What a tomography circuit measured, for a job that has lost its experiment."""

from typing import Any

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array


def job_circuits(job: Any) -> list[Any] | None:
    """The circuits as they ran, if the job still has them."""
    if callable(getattr(job, "circuits", None)):
        return list(job.circuits())
    inputs = getattr(job, "inputs", None)
    if isinstance(inputs, dict):
        if "pubs" in inputs:
            return [getattr(pub, "circuit", None) or pub[0] for pub in inputs["pubs"]]
        inputs = inputs.get("quantum_program")
    items = getattr(inputs, "items", None)
    return [item.circuit for item in items] if isinstance(items, list) else None


def measured_wires(circuit: Any, clbits: list[int]) -> list[int]:
    """The qubit that was last measured into each of these classical bits."""
    wires = {
        circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
        for step in circuit.data
        if step.name == "measure"
    }
    return [wires[bit] for bit in clbits]


def basis_before(circuit: Any, wire: int) -> Array:
    """The two projectors of a wire's last measurement.

    A tomography circuit has its change of basis between the last two barriers.
    """
    steps = [s for s in circuit.data if circuit.qubits[wire] in s.qubits and s.name != "delay"]
    barriers = [place for place, step in enumerate(steps) if step.name == "barrier"]
    gates = steps[barriers[-2] + 1 : barriers[-1]] if len(barriers) > 1 else None
    if (
        gates is None
        or [step.name for step in steps[barriers[-1] + 1 :]] != ["measure"]
        or any(len(gate.qubits) > 1 or gate.clbits for gate in gates)
    ):
        raise lost_experiment()
    from qiskit.quantum_info import Operator

    unitary = np.eye(2)
    for gate in gates:
        unitary = Operator(gate.operation).data @ unitary
    return np.einsum("ki,kj->kij", unitary.conj(), unitary)


def lost_experiment() -> RhoscopeError:
    return RhoscopeError(
        "it has lost its experiment, and no circuits show which bases were measured. Rebuild it as "
        "ExperimentData(experiment=...); or, if the bases were the default, load its .data()."
    )
