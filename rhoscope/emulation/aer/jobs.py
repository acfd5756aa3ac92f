"""Questions about Aer's engines and circuits, and reading its results."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from rhoscope.core.errors import RhoscopeError
from rhoscope.emulation.gate_device import Outcomes, kept_bits

_STABILISER_GATES = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "cx", "cz", "swap"}
_HARMLESS = (
    *("noise_model", "shots", "memory", "seed_simulator", "basis_gates", "coupling_map"),
    *("max_parallel", "max_job_size", "max_shot_size", "executor", "fusion", "blocking"),
)
"""The starts of the names of options that the fast path honours, or that only change the speed."""


def own_options(engine: AerSimulator | None) -> list[str]:
    """What the user has set that may change the distribution, such as a maximum bond dimension."""
    if engine is None:
        return []
    if type(engine).run is not AerSimulator.run:
        return ["run method"]
    defaults = AerSimulator._default_options()
    return [
        name
        for name, value in engine.options.items()
        if not name.startswith(_HARMLESS)
        and value != defaults.get(name)
        and not (name == "method" and value in ("automatic", "statevector", "density_matrix"))
        and not (name == "device" and value == "CPU")
    ]


def finished(job: Any) -> Any:
    """A job's result, or our error."""
    result = job.result()
    if not result.success:
        raise RhoscopeError(f"Aer could not run the circuits: {result.status}. Use fewer qubits.")
    return result


def register_outcomes(counts: dict[str, int], circuit: QuantumCircuit) -> Outcomes:
    """The last register's outcomes, from counts with hexadecimal keys."""
    size = -(-circuit.num_clbits // 8)
    packed = b"".join(int(key, 16).to_bytes(size) for key in counts)
    bits = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(len(counts), size), axis=1)
    first = 8 * size - circuit.num_clbits
    own = [8 * size - 1 - bit for bit in reversed(kept_bits(circuit))]
    return bits[:, [*own, *range(first, first + len(circuit.cregs[-1]))]], np.array(
        list(counts.values())
    )


def is_stabiliser_circuit(circuit: QuantumCircuit) -> bool:
    """Whether Aer's stabiliser method takes every instruction."""
    return set(circuit.count_ops()) <= {*_STABILISER_GATES, "barrier", "measure", "reset"}
