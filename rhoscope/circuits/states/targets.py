"""What a target means for given data: the state, or the gate, that they should be compared with."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.conditions import prepare_conditional
from rhoscope.circuits.states.gates import prepare_gate
from rhoscope.circuits.states.identity import fingerprint
from rhoscope.circuits.states.named import named_state
from rhoscope.circuits.states.preparation import prepare, prepare_target
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.origin import Origin
from rhoscope.core.errors import RhoscopeError, announce


def state_target(target: Any, data: Dataset) -> Preparation:
    """For conditioned data, a circuit means its state given their bits. The run's own circuit,
    if only some of its qubits were measured, means the state of those."""
    state, origin = prepare_target(target), data.origin
    if data.condition is not None:
        return _branch(state, data)
    if origin is not None and len(origin.qubits or ()) == data.width < len(state.qubits):
        with suppress(RhoscopeError):
            if _is_the_runs(part := prepare(state, origin.qubits), origin):
                return part
    return state


def gate_target(target: Any, data: Dataset) -> Preparation:
    """The same for a process."""
    gate, origin = prepare_gate(target), data.origin
    if data.condition is not None:
        return _branch(gate, data)
    if origin is not None and len(origin.qubits or ()) == data.inputs < len(gate.qubits):
        with suppress(RhoscopeError):
            if _is_the_runs(part := prepare_gate(target, origin.qubits), origin):
                return part
    return gate


def _branch(whole: Preparation, data: Dataset) -> Preparation:
    """The branch of a circuit that the data were kept for; itself if it has no such branches."""
    if data.condition is None:
        return whole
    conditional, bits = whole, data.condition.bits
    if not whole.kept_bits and getattr(whole.as_given, "clbits", None):
        measured = (
            whole.qubits if len(whole.qubits) == data.width else data.origin and data.origin.qubits
        )
        with suppress(RhoscopeError):
            given = replace(whole, build=lambda: whole.as_given)
            conditional = prepare_conditional(given, measured or None, gate=whole.fed is not None)
    fits = len(conditional.kept_bits) == len(bits) and len(conditional.qubits) >= data.width
    return conditional.branch(bits) if conditional.branch is not None and fits else whole


def _is_the_runs(state: Preparation, origin: Origin) -> bool:
    own = replace(origin, **fingerprint(state)._asdict())
    return state.name == origin.state and not origin.by_name_only and own.same_state(origin)


def own_target(data: Dataset) -> Preparation | None:
    """The state or gate that the data's run prepared; None if that cannot be known."""
    origin = data.origin
    if origin is None:
        return None
    try:
        state = origin.recall() if origin.recall is not None else _by_name(origin, data)
    except RhoscopeError as error:
        announce([f"No fidelity is given to the run's own state. {error}"])
        return None
    return None if state is None else _branch(state, data)


def _by_name(origin: Origin, data: Dataset) -> Preparation | None:
    """A user's state may have the name of a built-in one, so its fingerprint must agree too."""
    if ".npy" in origin.state or "." in origin.state.partition(":")[0]:
        return None  # A file of that name need not be the run's.
    with suppress(RhoscopeError):
        state = prepare_gate(origin.state) if data.inputs else named_state(origin.state)
        if origin.qubits not in (None, state.qubits):
            state = prepare(state, origin.qubits)
        if _is_the_runs(state, origin):
            return state
    return None
