"""A device's effects in Aer's terms, for running every circuit."""

from collections.abc import Sequence
from functools import lru_cache, reduce

from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, PhaseGate
from qiskit_aer.noise import (
    NoiseModel,
    QuantumError,
    ReadoutError,
    depolarizing_error,
    pauli_error,
    thermal_relaxation_error,
)

from rhoscope.circuit_tools.inspection import operations
from rhoscope.emulation.noise.effects import Effects
from rhoscope.emulation.noise.schedule import Initialise, Run, Wait, WaitTogether

_relaxation = lru_cache(maxsize=4096)(thermal_relaxation_error)


@lru_cache(maxsize=512)
def _flip(probability: float) -> QuantumError:
    return pauli_error([("X", probability), ("I", 1 - probability)])


@lru_cache(maxsize=2048)
def _gate_error(
    depolarisation: float, seconds: float, coherence_times: tuple[tuple[float, float], ...]
) -> QuantumError:
    """That of two qubits takes tens of milliseconds to make."""
    relaxations = (_relaxation(t1, t2, seconds) for t1, t2 in coherence_times)
    relaxation = reduce(QuantumError.expand, relaxations)
    return depolarizing_error(depolarisation, len(coherence_times)).compose(relaxation)


def gate_and_readout_errors(circuits: Sequence[QuantumCircuit], effects: Effects) -> NoiseModel:
    """Only those that the circuits use: Aer takes seconds to serialise a device's for each job."""
    model = NoiseModel()
    for name, qubits in sorted({used for circuit in circuits for used in operations(circuit)}):
        seconds, depolarisation = effects.gate_error(name, qubits)
        if seconds or depolarisation:
            times = tuple(map(effects.calibration.coherence_times, qubits))
            model.add_quantum_error(_gate_error(depolarisation, seconds, times), name, qubits)
        if name == "measure":
            model.add_readout_error(ReadoutError(effects.assignment(qubits[0])), qubits)
    return model


def written_out(
    circuit: QuantumCircuit, effects: Effects, wires: Sequence[int] | None = None
) -> QuantumCircuit:
    """With what happens between its gates. `wires` are those of a block of control flow."""
    if not effects.scheduled and all(name != "delay" for name, _ in operations(circuit)):
        return circuit
    noisy = circuit.copy_empty_like()
    wire = dict(zip(wires or range(circuit.num_qubits), circuit.qubits, strict=True))
    for event in effects.events(circuit, wires, prepared=set(wires or ())):
        match event:
            case Run(instruction, qubits):
                if instruction.is_control_flow():
                    operation = instruction.operation
                    blocks = [written_out(block, effects, qubits) for block in operation.blocks]
                    instruction = instruction.replace(operation=operation.replace_blocks(blocks))
                noisy.append(instruction, copy=False)
            case Initialise(qubit) if flip := effects.init_error(qubit):
                noisy.append(_flip(flip), [wire[qubit]], copy=False)
            case Wait(qubit, seconds):
                if effects.idle:
                    t1, t2 = effects.calibration.coherence_times(qubit)
                    noisy.append(
                        _relaxation(t1, t2, effects.idle * seconds), [wire[qubit]], copy=False
                    )
                if phase := effects.detuning_phase(qubit, seconds):
                    noisy.append(PhaseGate(phase, label="detuning"), [wire[qubit]])
            case WaitTogether((a, b), seconds):
                coupling = CPhaseGate(effects.zz_phase((a, b), seconds), label="zz")
                noisy.append(coupling, [wire[a], wire[b]])
    return noisy
