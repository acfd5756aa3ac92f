"""Aer noise models: built for a few qubits of a device, and read as measurement operators."""

from collections.abc import Sequence, Set
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import Operation
from qiskit.quantum_info import Kraus
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel

from rhoscope.core.arrays import Array, dagger


def device_noise(target: Target, qubits: Set[int]) -> NoiseModel:
    """``NoiseModel.from_backend`` for these qubits only.

    The whole model of a 156-qubit device takes seconds to build, and seconds more for each job.
    """
    part = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name in sorted(target.operation_names):
        kept = {at: p for at, p in target[name].items() if at is not None and qubits >= set(at)}
        if kept:
            part.add_instruction(target.operation_from_name(name), kept, name=name)
    backend = SimpleNamespace(
        version=2, target=part, dt=target.dt, operation_names=list(part.operation_names)
    )
    return NoiseModel.from_backend(backend, warnings=True)


# Aer has no public look-up of a model's errors but `to_dict`, which serialises them all.
def _gate_error(noise: NoiseModel, name: str, qubit: int) -> Any:
    local = noise._local_quantum_errors.get(name, {})
    return local.get((qubit,), noise._default_quantum_errors.get(name))


def is_local(noise: NoiseModel) -> bool:
    """Whether the noise on one-qubit gates and on readout touches each qubit alone."""
    passes = all(
        type(extra).__name__ == "RelaxationNoisePass"
        and all(kind.__name__ == "Delay" for kind in extra._ops or [object])
        for extra in noise._custom_noise_passes
    )
    return passes and all(len(qubits) == 1 for qubits in noise._local_readout_errors)


def noisy_operators(noise: NoiseModel, qubit: int, gates: Sequence[Operation]) -> Array:
    """The two operators (2, 2, 2) of running `gates` on a qubit and then measuring it."""
    readout = noise._local_readout_errors.get((qubit,), noise._default_readout_error)
    assignment = np.eye(2) if readout is None else np.asarray(readout.probabilities)
    operators = np.array([np.diag(column) for column in assignment.T], complex)
    channels = []
    for gate in gates:
        channels += [gate, _gate_error(noise, gate.name, qubit)]
    channels.append(_gate_error(noise, "measure", qubit))
    for channel in reversed(channels):
        if channel is not None:
            operators = sum(dagger(k) @ operators @ k for k in Kraus(channel).data)
    return operators
