"""Whether a device can run a circuit."""

from collections.abc import Iterable, Sequence

import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.transpiler import Target

from rhoscope.circuit_tools.inspection import instructions, operations
from rhoscope.core.data.counts import DENSE_QUBITS
from rhoscope.core.errors import Unsupported
from rhoscope.emulation.couplers import DEAD, coupler_errors


def unsupported(circuit: QuantumCircuit, target: Target) -> str | None:
    """An instruction that the device lacks, with each wire on the physical qubit of its number."""
    for name, qubits in set(operations(circuit)):
        where = None if name in CONTROL_FLOW_OP_NAMES else qubits
        if name != "store" and not target.instruction_supported(name, where):
            return f"{name} on qubits {list(qubits)}"
    for instruction, qubits in instructions(circuit) if target.has_angle_bounds() else ():
        name, angles = instruction.name, instruction.params
        if target.gate_has_angle_bounds(name) and not target.supported_angle_bound(name, angles):
            return f"{name} by the angle {angles[0]:.4g} on qubits {list(qubits)}"
    return None


def require_supported(circuit: QuantumCircuit, target: Target) -> None:
    if (lacking := unsupported(circuit, target)) is not None:
        raise Unsupported(
            f"The backend does not support {lacking}. Choose other physical qubits, or another "
            "backend."
        )


def _groups(joined: Iterable[Sequence[int]]) -> list[set[int]]:
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list([(qubits[0], other) for qubits in joined for other in qubits[1:]])
    return rustworkx.connected_components(graph)


def require_connected(circuit: QuantumCircuit, measured: Sequence[int], target: Target) -> None:
    """Refuse a wide state that could be entangled only through a dead coupler.

    A narrow one runs with a warning, since a look at that coupler may be what is wanted.
    """
    if len(measured) <= DENSE_QUBITS or not (errors := coupler_errors(target)):
        return
    working = _groups(pair for pair, error in errors.items() if error < DEAD)
    entangled = _groups({qubits for _, qubits in operations(circuit)})
    needed = max((len(group.intersection(measured)) for group in entangled), default=1)
    if needed > (connected := max(map(len, working), default=1)):
        raise Unsupported(
            f"The circuit entangles {needed} measured qubits, but the backend's working couplers "
            f"connect only {connected}; the others lie behind dead couplers. Use at most "
            f"{connected} qubits, measure fewer with --qubits (qubits=), or give --layout "
            "(layout=) to run through the dead couplers."
        )
