"""Circuits for a device: the preparation transpiled once, and basis changes added after it."""

from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Barrier, Measure, Operation
from qiskit.circuit.library import (
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, TranspilerError

from rhoscope.circuit_tools.inspection import (
    active_qubits,
    in_basis,
    light_cone,
    operations,
    standard,
)
from rhoscope.circuit_tools.shielding import CHANNELS, restored, shielded
from rhoscope.circuits.preparation import Preparation
from rhoscope.core.data.counts import DENSE_QUBITS
from rhoscope.core.errors import RhoscopeError, Unsupported
from rhoscope.core.numerics.arrays import Array
from rhoscope.emulation.compiling.placement import Costs, as_line, best_line, best_tree
from rhoscope.emulation.compiling.rotations import native_rotation, universal
from rhoscope.emulation.couplers import DEAD, coupler_errors, pair_of, without_dead_couplers

REGISTER = "tomography"
_LAST_BARRIER, _FENCE = "rhoscope last", "rhoscope fence"


@dataclass(frozen=True, eq=False)
class Compiled:
    """A preparation in a device's gates; `qubits[j]` is where measured qubit j ends up.

    For a gate, `starts[j]` is where it begins.
    """

    circuit: QuantumCircuit
    qubits: tuple[int, ...]
    starts: tuple[int, ...] | None = None

    @cached_property
    def active(self) -> frozenset[int]:
        """Every qubit that is used or measured."""
        return frozenset(active_qubits(self.circuit) | set(self.qubits))

    @cached_property
    def pairs(self) -> frozenset[tuple[int, ...]]:
        """The qubits of each gate on more than one."""
        return frozenset(qubits for _, qubits in operations(self.circuit) if len(qubits) > 1)

    @cached_property
    def blank(self) -> "Compiled":
        """The same qubits with no gates."""
        return replace(self, circuit=QuantumCircuit(self.circuit.num_qubits))


class Compiler:
    """Compiles for a target, or for a simulator without one.

    Args:
        layout: The physical qubit of each of the preparation's qubits. Otherwise Qiskit's
            layout passes choose them by the target's gate and readout errors.
        basis: Without a target, the gates to use, so that a noise model sees its own.
        labels: Those that a noise model gives errors to. A gate with one is kept whole.
    """

    def __init__(
        self,
        target: Target | None,
        layout: Sequence[int] | None = None,
        basis: Sequence[str] | None = None,
        labels: Set[str] = frozenset(),
    ) -> None:
        self.target, self.layout, self.basis, self.labels = target, layout, basis, labels
        self._rotations: dict[bytes, list[Operation]] = {}
        self.heads: WeakKeyDictionary[Preparation, Compiled] = WeakKeyDictionary()
        if target is None and layout is not None:
            raise RhoscopeError("This backend has no physical qubits. Leave out the layout.")

    def compile(self, preparation: Preparation) -> Compiled:
        circuit = preparation.circuit
        if self.target is None:
            if self.basis is None:
                cone, places = light_cone(standard(circuit), preparation.qubits)
                return Compiled(cone, places, places)
            native = self._in_noisy_basis(circuit, self.basis)
            return Compiled(native, preparation.qubits, preparation.qubits)
        if circuit.num_qubits > self.target.num_qubits:
            raise Unsupported(
                f"The circuit needs {circuit.num_qubits} qubits and the backend has "
                f"{self.target.num_qubits}. Choose a larger backend."
            )
        layout = self.layout
        if layout is None and circuit.layout and circuit.num_qubits == self.target.num_qubits:
            layout = range(circuit.num_qubits)
        if layout is not None and (
            len(set(layout[: circuit.num_qubits])) < circuit.num_qubits
            or not all(0 <= qubit < self.target.num_qubits for qubit in layout)
        ):
            raise RhoscopeError(
                f"Cannot use the physical qubits {list(layout)}. Give {circuit.num_qubits} "
                f"distinct numbers below {self.target.num_qubits}."
            )
        start = None if layout is None else list(layout[: circuit.num_qubits])
        if preparation.fed is not None:
            gate, begins = self._route(circuit, preparation.qubits, start, fresh=False, fenced=True)
            return replace(gate, starts=tuple(begins[qubit] for qubit in preparation.qubits))
        if preparation.head is None or preparation.tail is None:
            if start is None and circuit.num_qubits > DENSE_QUBITS:
                circuit, start = self._placed(preparation)
            return self._route(circuit, preparation.qubits, start)[0]
        head = preparation.head
        if head not in self.heads:
            # The whole circuit chooses the layout, since the head alone leaves ancillas idle.
            start = start or self._route(circuit, preparation.qubits, None)[1]
            self.heads[head] = self._route(head.circuit, range(circuit.num_qubits), start)[0]
        first = self.heads[head]
        rest, _ = self._route(
            preparation.tail(), preparation.qubits, list(first.qubits), fresh=False
        )
        return Compiled(first.circuit.compose(rest.circuit), rest.qubits)

    def layout_for(self, preparation: Preparation) -> list[int] | None:
        """Where this circuit's qubits would start, then the other physical qubits. None if the
        compiler has no choice to make."""
        if self.target is None or self.layout is not None:
            return None
        circuit, start = preparation.circuit, None
        if circuit.num_qubits > self.target.num_qubits or (
            circuit.layout and circuit.num_qubits == self.target.num_qubits
        ):
            return None
        if circuit.num_qubits > DENSE_QUBITS:
            start = self._placed(replace(preparation, on_tree=None))[1]
        start = (
            start
            or self._route(circuit, preparation.qubits, None, fenced=preparation.fed is not None)[1]
        )
        return [*start, *sorted(set(range(self.target.num_qubits)) - set(start))]

    def with_inputs(self, gate: Compiled, rotations: Sequence[Array]) -> Compiled:
        """The gate just as it was compiled, after a one-qubit unitary on each of its inputs."""
        assert gate.starts is not None
        circuit = gate.circuit.copy_empty_like()
        for qubit, unitary in zip(gate.starts, rotations, strict=True):
            for operation in self.rotation(unitary):
                circuit.append(operation, [qubit])
        circuit.barrier(sorted({*gate.active, *gate.starts}))
        for instruction in gate.circuit.data:
            circuit.append(instruction, copy=False)
        return Compiled(circuit, gate.qubits)

    def _placed(self, preparation: Preparation) -> tuple[QuantumCircuit, list[int] | None]:
        """A wide circuit and its layout. Qiskit's search gives up on long lines, and adds swaps."""
        assert self.target is not None
        circuit, costs = preparation.circuit, Costs(self.target)
        if preparation.on_tree is not None and (tree := best_tree(costs, circuit.num_qubits)):
            layout = [tree[0][0], *(child for _, child in tree)]
            return preparation.on_tree(
                [(layout.index(a), layout.index(b)) for a, b in tree]
            ), layout
        joined = {qubits for _, qubits in operations(circuit) if len(qubits) > 1}
        if all(len(qubits) == 2 for qubits in joined):
            line = as_line(circuit.num_qubits, map(pair_of, joined))
            if line is not None and (path := best_line(costs, len(line))) is not None:
                return circuit, [path[line.index(qubit)] for qubit in range(len(line))]
        return circuit, None

    def _in_noisy_basis(self, circuit: QuantumCircuit, basis: Sequence[str]) -> QuantumCircuit:
        """What the noise model names is kept whole, so that its error is applied once."""
        named = circuit.copy_empty_like()
        for instruction in circuit.data:
            if instruction.label in self.labels and not instruction.is_standard_gate():
                whole = UnitaryGate(Operator(instruction.operation), instruction.label)
                instruction = instruction.replace(operation=whole)
            named.append(instruction, copy=False)
        gates = [name for name in basis if name in get_standard_gate_name_mapping()]
        others = set(basis) - set(gates) - CONTROL_FLOW_OP_NAMES
        return in_basis(
            named,
            universal(gates),
            lambda i: i.label in self.labels or i.name in others or i.name == "id",
        )

    def _stays_whole(self, instruction: Any) -> bool:
        """An idle gate is there to take time, which the transpiler would save."""
        assert self.target is not None
        native = instruction.name in self.target.operation_names
        if instruction.name in CHANNELS:
            raise Unsupported(
                f"The circuit has a {instruction.name} channel, which no device runs. Use the aer "
                "backend, or put the channel in a noise model."
            )
        if instruction.label in self.labels and not native:
            raise Unsupported(
                f"The noise model has an error on the label {instruction.label!r}, but the backend "
                f"would have to take that {instruction.name} gate apart. Label a native gate, or "
                "use a simulator without a coupling map."
            )
        return native and (instruction.name == "id" or instruction.label in self.labels)

    def _route(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        layout: list[int] | None,
        *,
        fresh: bool = True,
        fenced: bool = False,
    ) -> tuple[Compiled, list[int]]:
        """The circuit on physical qubits, and where its qubits start.

        If it is `fenced`, no two of its instructions are merged or cancelled.
        """
        # The measurements make the layout weigh readout errors, and show where each qubit ends;
        # the barrier stops the transpiler from dropping the phases before them.
        disguised, hidden = shielded(circuit, self._stays_whole)
        disguised = _fenced(disguised) if fenced else disguised
        measured, register = _with_register(disguised, len(qubits))
        measured.append(Barrier(measured.num_qubits, _LAST_BARRIER), measured.qubits)
        measured.measure(list(qubits), register)
        transpiled = partial(
            transpile,
            measured,
            initial_layout=layout,
            qubits_initially_zero=fresh,
            optimization_level=1 if fenced else 2,  # Level 2 would turn a swap into a renaming.
            seed_transpiler=0,
        )
        try:
            routed = transpiled(target=self.target)
            if (layout is None or not fresh) and self._uses_dead_coupler(routed):
                with suppress(TranspilerError):  # There may be no way round.
                    routed = transpiled(target=without_dead_couplers(self.target))
        except TranspilerError as error:
            raise Unsupported(
                f"The circuit does not fit this backend: {error.message}. Choose another backend."
            ) from None
        bare = QuantumCircuit(routed.qubits, circuit.clbits, *routed.qregs, *circuit.cregs)
        for variable in routed.iter_declared_vars():
            bare.add_uninitialized_var(variable)
        final_qubits = {}
        for instruction in routed.data:
            if instruction.name == "measure" and instruction.clbits[0] in register:
                final_qubits[instruction.clbits[0]] = routed.find_bit(instruction.qubits[0]).index
            elif instruction.label not in (_LAST_BARRIER, _FENCE):
                bare.append(instruction, copy=False)
        bare = restored(bare, hidden)
        self.check(bare)
        starts = range(circuit.num_qubits)
        if routed.layout is not None:
            starts = routed.layout.initial_index_layout(filter_ancillas=True)
        return Compiled(bare, tuple(final_qubits[bit] for bit in register)), list(starts)

    def _uses_dead_coupler(self, circuit: QuantumCircuit) -> bool:
        errors = coupler_errors(self.target)
        return any(errors.get(pair_of(q), 0) >= DEAD for _, q in operations(circuit) if len(q) == 2)

    def rotation(self, unitary: Array) -> list[Operation]:
        """Native gates for a one-qubit unitary."""
        key = np.asarray(unitary, complex).tobytes()
        if key not in self._rotations:
            self._rotations[key] = native_rotation(unitary, tuple(self._one_qubit_basis))
        return self._rotations[key]

    @cached_property
    def _one_qubit_basis(self) -> list[str]:
        gates = get_standard_gate_name_mapping()
        if self.target is not None:
            names = self.target.operation_names
        else:
            names = [] if self.basis is None else universal([n for n in self.basis if n in gates])
        return sorted(name for name in names if name in gates and gates[name].num_qubits == 1)

    def circuits(
        self, compiled: Compiled, rotations: Sequence[Array], choices: Array
    ) -> list[QuantumCircuit]:
        """One measured circuit for each row of `choices`."""
        start, register = _with_register(compiled.circuit, len(compiled.qubits))
        start.barrier(sorted(compiled.active))
        wires = [(start.qubits[qubit],) for qubit in compiled.qubits]
        gates = [[self.rotation(unitary) for unitary in site] for site in reversed(rotations)]
        circuits = []
        for row in choices[:, ::-1].tolist():
            circuit = start.copy()
            for wire, site, choice in zip(wires, gates, row, strict=True):
                for gate in site[choice]:
                    circuit.append(gate, wire, copy=False)
            for wire, bit in zip(wires, register, strict=True):
                circuit.append(Measure(), wire, (bit,), copy=False)
            circuits.append(circuit)
        return circuits

    def check(self, circuit: QuantumCircuit) -> None:
        """Refuse a circuit that the device cannot run; the runtime's client does not."""
        if self.target is None:
            return
        for name, qubits in set(operations(circuit)):
            where = None if name in CONTROL_FLOW_OP_NAMES else qubits
            if name != "store" and not self.target.instruction_supported(name, where):
                raise Unsupported(
                    f"The backend does not support {name} on qubits {list(qubits)}. "
                    "Choose other physical qubits, or another backend."
                )


def _fenced(circuit: QuantumCircuit) -> QuantumCircuit:
    apart = circuit.copy_empty_like()
    for instruction in circuit.data:
        apart.append(instruction, copy=False)
        if instruction.qubits:
            apart.append(Barrier(len(instruction.qubits), _FENCE), instruction.qubits)
    return apart


def _with_register(circuit: QuantumCircuit, size: int) -> tuple[QuantumCircuit, ClassicalRegister]:
    """A copy with our register as its last classical bits."""
    name = REGISTER
    while any(register.name == name for register in circuit.cregs):
        name += "_"
    copy, register = circuit.copy(), ClassicalRegister(size, name)
    copy.add_register(register)
    return copy, register
