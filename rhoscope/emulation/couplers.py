"""Which of a device's couplers work."""

from collections.abc import Iterable
from typing import Any

from qiskit.transpiler import Target

Pair = tuple[int, int]

DEAD = 0.5
"""A gate error from here up leaves nothing of a state. IBM marks a dead gate with an error of 1."""


def pair_of(qubits: Iterable[int]) -> Pair:
    first, second = sorted(qubits)
    return first, second


def coupler_errors(target: Target) -> dict[Pair, float]:
    """The error of the best two-qubit gate on each pair that has one; 0 where none is given."""
    errors: dict[Pair, float] = {}
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            if qubits is not None and len(qubits) == 2:
                error, pair = getattr(properties, "error", None) or 0.0, pair_of(qubits)
                errors[pair] = min(error, errors.get(pair, error))
    return errors


def dead_couplers(backend: Any) -> set[Pair]:
    """The couplers with an error of `DEAD` or more, or built but missing from the target."""
    errors = coupler_errors(backend.target)
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    built = {pair_of(edge) for edge in getattr(configuration, "coupling_map", None) or ()}
    return {pair for pair in built | errors.keys() if errors.get(pair, 1.0) >= DEAD}


def without_dead_couplers(target: Target) -> Target:
    """A copy that lacks them, for layout and routing alone: it cannot keep bounds on angles."""
    dead = {pair for pair, error in coupler_errors(target).items() if error >= DEAD}
    kept = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name in sorted(target.operation_names):
        operation = target.operation_from_name(name)
        places = {at: p for at, p in target[name].items() if tuple(sorted(at or ())) not in dead}
        kept.add_instruction(operation, None if isinstance(operation, type) else places, name=name)
    return kept
