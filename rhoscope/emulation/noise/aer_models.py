"""Aer noise models: built for a few qubits of a device, and read as POVM elements."""

import copy
import hashlib
import warnings
from collections.abc import Callable, Sequence, Set
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import hermitian_basis
from rhoscope.mpo.channels import transfer_matrix

NoiseSource: TypeAlias = Callable[..., NoiseModel]
"""`calibrated_noise`, with its backend given."""

_MATRICES: dict[str, Array] = {}
_GATE_ERRORS: dict[tuple[Any, ...], list[tuple[str, list[int], Any]]] = {}


def calibrated_noise(
    backend: Any, qubits: Set[int], pairs: Set[tuple[int, ...]] | None = None
) -> NoiseModel:
    """The noise that a backend's calibration describes, for these qubits and `pairs` only.

    The whole model of a 156-qubit device takes seconds to build, and seconds more for each job.
    IBM's properties, which its fake backends simulate, know that 1 is misread more often than 0;
    a target does not.
    """
    target = backend.target

    def wanted(name: str, at: Sequence[int]) -> bool:
        # Newer devices list the readout error a second time, as that of a `measure` gate.
        used = pairs is None or len(at) == 1 or tuple(at) in pairs
        return used and qubits >= set(at) and name in target and not name.startswith("measure")

    properties = backend.properties() if hasattr(backend, "properties") else None
    part = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name in sorted(target.operation_names) if properties is None else ():
        kept = {at: p for at, p in target[name].items() if at is not None and qubits >= set(at)}
        if kept:
            part.add_instruction(target.operation_from_name(name), kept, name=name)
    stand_in = SimpleNamespace(
        version=2, target=part, dt=target.dt, operation_names=list(part.operation_names)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        noise = NoiseModel.from_backend(stand_in)
        if properties is not None:
            for at, error in basic_device_readout_errors(properties):
                if qubits >= set(at):
                    noise.add_readout_error(error, at)
            for gate in properties.gates:
                if wanted(gate.gate, gate.qubits):
                    for name, at, error in _errors_of(gate, properties):
                        noise.add_quantum_error(error, name, at)
    return noise


def _errors_of(gate: Any, properties: Any) -> list[tuple[str, list[int], Any]]:
    """Aer's error for one gate of a calibration, if it has one. That of two qubits takes tens of
    milliseconds to make, so it is kept, under every number that it was made from."""
    entries = [*gate.parameters, *(entry for q in gate.qubits for entry in properties.qubits[q])]
    key = (gate.gate, *gate.qubits, *((entry.name, entry.value, entry.unit) for entry in entries))
    if key not in _GATE_ERRORS:
        if len(_GATE_ERRORS) > 2_000:
            _GATE_ERRORS.clear()
        alone = copy.copy(properties)
        alone.gates, alone.qubits = [gate], [[] for _ in range(max(gate.qubits) + 1)]
        for qubit in gate.qubits:
            alone.qubits[qubit] = properties.qubits[qubit]
        _GATE_ERRORS[key] = basic_device_gate_errors(alone)
    return _GATE_ERRORS[key]


# Aer has no public look-up of a model's errors but `to_dict`, which serialises them all. So this
# file reads private attributes, and pyproject.toml bounds Aer's version.
def gate_error(noise: NoiseModel, name: str, qubits: tuple[int, ...]) -> Any:
    """The error that Aer puts after an instruction of this label or name; None if there is none."""
    local = noise._local_quantum_errors.get(name, {})
    return local.get(qubits, noise._default_quantum_errors.get(name))


def part_of(noise: NoiseModel, qubits: Set[int], pairs: Set[tuple[int, ...]]) -> NoiseModel:
    """Without the gate errors of other qubits and pairs. Aer serialises them all for every job."""
    part = copy.copy(noise)
    part._local_quantum_errors = {
        name: {at: e for at, e in errors.items() if at in pairs or (at[0] in qubits and not at[1:])}
        for name, errors in noise._local_quantum_errors.items()
    }
    return part


def with_idle_noise(noise: NoiseModel, circuit: QuantumCircuit) -> QuantumCircuit:
    """With the relaxation during each delay written in, as Aer does before it runs a circuit."""
    passes = noise._pass_manager() if "delay" in circuit.count_ops() else None
    return circuit if passes is None else passes.run(circuit)


def noisy_labels(noise: NoiseModel | None) -> frozenset[str]:
    """The names with errors that are labels, and not gates of the model's basis."""
    if noise is None:
        return frozenset()
    return frozenset(noise.noise_instructions) - {*noise.basis_gates, "measure", "reset"}


def noise_digest(noise: NoiseModel | None, qubits: Set[int]) -> str:
    """A name for the errors on these qubits that is the same for equal models."""
    if noise is None:
        return "no noise"
    gates = {(name, ()): error for name, error in noise._default_quantum_errors.items()}
    for name, errors in noise._local_quantum_errors.items():
        gates |= {(name, at): error for at, error in errors.items() if qubits >= set(at)}
    readouts = {at: e for at, e in noise._local_readout_errors.items() if qubits >= set(at)}
    if noise._default_readout_error is not None:
        readouts[()] = noise._default_readout_error
    digest = hashlib.sha256()
    for errors in (gates, readouts):
        for place in sorted(errors):
            terms = {key: x for key, x in errors[place].to_dict().items() if key != "id"}
            digest.update(repr((place, terms)).encode())
    return f"noise model {digest.hexdigest()[:8]}"


def is_local(noise: NoiseModel) -> bool:
    """Whether the noise on one-qubit gates and on readout touches each qubit alone."""
    passes = all(
        type(extra).__name__ == "RelaxationNoisePass"
        and all(kind.__name__ == "Delay" for kind in extra._ops or [object])
        for extra in noise._custom_noise_passes
    )
    return passes and all(len(qubits) == 1 for qubits in noise._local_readout_errors)


def _matrix_of(channel: Any) -> Array:
    """Thousands of analysers share a few errors and gates, and differ in their rz."""
    if getattr(channel, "name", None) == "rz":
        cos, sin = np.cos(channel.params[0]), np.sin(channel.params[0])
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    if getattr(channel, "params", None):
        return transfer_matrix(channel)
    key = channel.id if hasattr(channel, "probabilities") else channel.name
    if key not in _MATRICES:
        if len(_MATRICES) > 10_000:
            _MATRICES.clear()
        _MATRICES[key] = transfer_matrix(channel)
    return _MATRICES[key]


def noisy_povm(noise: NoiseModel, qubit: int, gates: Sequence[Operation]) -> Array:
    """The two POVM elements (2, 2, 2) of running `gates` on a qubit and then measuring it."""
    readout = noise._local_readout_errors.get((qubit,), noise._default_readout_error)
    assignment = np.eye(2) if readout is None else np.asarray(readout.probabilities)
    # Each POVM element's coordinates in the Pauli basis, carried backwards through the gates.
    effects = assignment.T @ np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / np.sqrt(2)
    channels = []
    for gate in gates:
        channels += [gate, gate_error(noise, gate.name, (qubit,))]
    channels.append(gate_error(noise, "measure", (qubit,)))
    for channel in reversed(channels):
        if channel is not None:
            effects = effects @ _matrix_of(channel)
    return np.tensordot(effects, hermitian_basis(2), 1)


def mean_readout_errors(noise: NoiseModel, qubits: Sequence[int]) -> tuple[float, ...]:
    """Each qubit's readout error probability, averaged over 0 and 1; () if none has any."""
    operators = np.array([noisy_povm(noise, qubit, []) for qubit in qubits])
    errors = ((operators[:, 1, 0, 0] + operators[:, 0, 1, 1]).real / 2).round(6)
    return tuple(errors.tolist()) if errors.any() else ()
