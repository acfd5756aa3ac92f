"""Staggered dynamical decoupling, by Qiskit's context-aware pass (Seif et al., arXiv:2403.06852).

Each wait gets an even number of X pulses. They are timed differently on neighbours, so that they
undo the ZZ between them as well as each qubit's own detuning.
"""

from dataclasses import replace

from qiskit.circuit import Barrier
from qiskit.transpiler import PassManager, Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling

from rhoscope.core.errors import Unsupported
from rhoscope.emulation.compiling.compiled import Compiled

_EDGE = "rhoscope edge"
_REMEDY = "Leave out --decouple (decouple=True)."


def require_decouplable(target: Target | None) -> None:
    if target is None or not target.dt or not {"x", "delay"} <= set(target.operation_names):
        raise Unsupported(
            f"Decoupling needs a device with X gates, delays and gate durations. {_REMEDY}"
        )


def decoupled(compiled: Compiled, target: Target) -> Compiled:
    """The pulses fill every wait up to the basis changes, but for a qubit that is still in 0."""
    if compiled.circuit.has_control_flow_op():
        raise Unsupported(
            f"Qiskit cannot schedule control flow, so it cannot decouple this circuit. {_REMEDY}"
        )
    circuit = compiled.circuit.copy_empty_like()
    active = [circuit.qubits[qubit] for qubit in sorted(compiled.active)]
    # The pass leaves out a wire's first wait; but a gate's qubits hold their inputs by then.
    begun = set() if compiled.starts is None else set(active)
    if begun:
        circuit.append(Barrier(len(active), _EDGE), active)
    circuit.compose(compiled.circuit, inplace=True)
    circuit.append(Barrier(len(active), _EDGE), active)
    passes = [ALAPScheduleAnalysis(target=target), ContextAwareDynamicalDecoupling(target)]
    try:
        padded = PassManager(passes).run(circuit)
    except TranspilerError as error:
        raise Unsupported(
            f"Qiskit cannot decouple this circuit: {error.message} {_REMEDY}"
        ) from None
    bare, unused = compiled.circuit.copy_empty_like(), set(circuit.qubits) - set(active)
    for instruction in padded.data:
        if instruction.name == "barrier":
            wanted = instruction.label != _EDGE
        elif instruction.name == "delay":
            wanted = instruction.qubits[0] in begun
        elif wanted := unused.isdisjoint(instruction.qubits):
            begun.update(instruction.qubits)
        if wanted:
            bare.append(instruction, copy=False)
    return replace(compiled, circuit=bare)
