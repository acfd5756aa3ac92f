"""A circuit on a device's qubits and in its gates, changed no more than it must be."""

from collections import Counter
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from qiskit import QuantumCircuit, QuantumRegister, generate_preset_pass_manager
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Barrier, SessionEquivalenceLibrary
from qiskit.transpiler import PassManager, StagedPassManager, Target, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, GateDirection, Optimize1qGatesDecomposition

from rhoscope.circuit_tools.inspection import SYNTHESISED, has_only_cliffords, operations
from rhoscope.circuit_tools.shielding import CHANNELS, restored, shielded
from rhoscope.circuits.preparation import Preparation
from rhoscope.core.errors import Unsupported
from rhoscope.emulation.compiling.compiled import Compiled, with_register
from rhoscope.emulation.compiling.requirements import require_supported, unsupported
from rhoscope.emulation.couplers import DEAD, coupler_errors, pair_of, without_dead_couplers

_LAST_BARRIER, _FENCE = "rhoscope last", "rhoscope fence"
_REMOVED = (
    "Compiling removed {} of the circuit's {} two-qubit gates (counted as CX gates), since they "
    "cancel or merge. To run them all, put barriers between them, or give a circuit that is "
    "already transpiled for this backend."
)


@dataclass(frozen=True, eq=False)
class Router:
    """`labels` are those that a noise model gives errors to. A gate with one is kept whole."""

    target: Target
    labels: Set[str]
    _presets: dict[Any, Any] = field(default_factory=dict, init=False)

    def __call__(
        self,
        preparation: Preparation,
        layout: list[int] | None,
        *,
        fresh: bool = True,
        fenced: bool = False,
    ) -> tuple[Compiled, list[int]]:
        """The circuit on physical qubits, and where its qubits start.

        If it is `fresh`, its qubits start in 0. If it is `fenced`, no two of its instructions are
        merged or cancelled.
        """
        circuit, hidden = shielded(preparation.circuit, self._stays_whole)
        circuit = _fenced(circuit) if fenced else circuit
        if layout is not None and (direct := self._unrouted(circuit, layout, fresh)) is not None:
            compiled, level = Compiled(direct, tuple(layout[q] for q in preparation.qubits)), 0
        else:
            try:
                compiled, layout, level = self._transpiled(
                    circuit, preparation.qubits, layout, fresh, fenced
                )
            except TranspilerError as error:
                raise Unsupported(
                    f"The circuit does not fit this backend: {error.message}. Choose another "
                    "backend."
                ) from None
        bare = compiled.circuit.copy_empty_like()
        for instruction in compiled.circuit.data:
            if instruction.label != _FENCE:
                bare.append(instruction, copy=False)
        bare = restored(bare, hidden)
        require_supported(bare, self.target)
        notes = _removal_notes(circuit, level, fresh) if level and preparation.simulated else ()
        return replace(compiled, circuit=bare, notes=notes), layout

    def _stays_whole(self, instruction: Any) -> bool:
        """An idle gate is there to take time, which the transpiler would save."""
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

    def _unrouted(
        self, circuit: QuantumCircuit, layout: list[int], fresh: bool
    ) -> QuantumCircuit | None:
        """The circuit as it is, or translated gate by gate, if there is nothing to route or cancel.

        That also spares the transpiler's start, which imports every installed plugin.
        """
        if any(name == "delay" for name, _ in operations(circuit)):
            return None  # The transpiler puts delays on the device's grid of times.
        placed = _with_classical_parts(QuantumRegister(self.target.num_qubits, "q"), circuit)
        for instruction in circuit.data:
            wires = [placed.qubits[layout[circuit.find_bit(q).index]] for q in instruction.qubits]
            placed.append(instruction.replace(qubits=wires), copy=False)
        if unsupported(placed, self.target) is None:
            return placed
        errors, joined = coupler_errors(self.target), _pair_counts(placed)
        plain = all(
            i.name in ("barrier", "cx", "cz") or (i.is_standard_gate() and len(i.qubits) == 1)
            for i in placed.data
        )
        most_error = float("inf") if fresh else DEAD
        if not plain or any(
            count > 1 or errors.get(pair, most_error) >= most_error
            for pair, count in joined.items()
        ):
            return None
        translate = BasisTranslator(SessionEquivalenceLibrary, None, self.target)
        merge = Optimize1qGatesDecomposition(target=self.target)
        with suppress(TranspilerError):
            passes = [translate, GateDirection(None, self.target), merge, translate]
            if unsupported(translated := PassManager(passes).run(placed), self.target) is None:
                return translated
        return None

    def _transpiled(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        layout: list[int] | None,
        fresh: bool,
        fenced: bool,
    ) -> tuple[Compiled, list[int], int]:
        """With the layout, and the optimisation level that was used."""
        # The measurements make the layout weigh readout errors, and show where each qubit ends;
        # the barrier stops the transpiler from dropping the phases before them.
        measured, register = with_register(circuit, len(qubits))
        measured.append(Barrier(measured.num_qubits, _LAST_BARRIER), measured.qubits)
        measured.measure(list(qubits), register)
        level, routed = 0, None
        if all(name in self.target or name == "store" for name, _ in operations(circuit)):
            routed = self._at_level(measured, 0, layout, fresh)
        if routed is None or _pair_counts(routed).total() > _pair_counts(circuit).total():
            # Level 2 would turn a fenced swap into a renaming. It also resynthesises two-qubit
            # blocks with any angles, which would keep a Clifford circuit from Stim.
            level = 1 if fenced else 2
            routed = self._at_level(measured, level, layout, fresh)
            if level == 2 and not has_only_cliffords(routed) and has_only_cliffords(circuit):
                level, routed = 1, self._at_level(measured, 1, layout, fresh)
        bare, final_qubits = _with_classical_parts(routed.qregs[0], circuit), {}
        for instruction in routed.data:
            if instruction.name == "measure" and instruction.clbits[0] in register:
                final_qubits[instruction.clbits[0]] = routed.find_bit(instruction.qubits[0]).index
            elif instruction.label != _LAST_BARRIER:
                bare.append(instruction, copy=False)
        starts = range(circuit.num_qubits)
        if routed.layout is not None:
            starts = routed.layout.initial_index_layout(filter_ancillas=True)
        return Compiled(bare, tuple(final_qubits[bit] for bit in register)), list(starts), level

    def _at_level(
        self, circuit: QuantumCircuit, level: int, layout: list[int] | None, fresh: bool
    ) -> QuantumCircuit:
        """Placed and routed as at level 2: the lower ones take qubits 0, 1, ... however bad."""

        placed = None if layout is None else tuple(layout)

        def run(*, avoiding: bool) -> QuantumCircuit:
            own, placing = (
                self._preset(level, placed, fresh, False),
                self._preset(2, placed, fresh, avoiding),
            )
            stages = {name: getattr(own, name) for name in own.expanded_stages}
            stages |= {"layout": placing.layout, "routing": placing.routing}
            return StagedPassManager(own.stages, **stages).run(circuit)

        routed = run(avoiding=False)
        errors = coupler_errors(self.target)
        if (layout is None or not fresh) and any(
            errors.get(pair, 0) >= DEAD for pair in _pair_counts(routed)
        ):
            with suppress(TranspilerError):  # There may be no way round.
                routed = run(avoiding=True)
        return routed

    def _preset(
        self, level: int, layout: tuple[int, ...] | None, fresh: bool, avoiding: bool
    ) -> Any:
        """Making one takes longer than running it on a small circuit. It may be `avoiding` the dead
        couplers."""
        if (key := (level, layout, fresh, avoiding)) not in self._presets:
            self._presets[key] = generate_preset_pass_manager(
                level,
                target=without_dead_couplers(self.target) if avoiding else self.target,
                initial_layout=layout and list(layout),
                qubits_initially_zero=fresh,
                seed_transpiler=0,
            )
        return self._presets[key]


def _with_classical_parts(register: QuantumRegister, source: QuantumCircuit) -> QuantumCircuit:
    """An empty circuit on these qubits."""
    empty = QuantumCircuit(register, source.clbits, *source.cregs)
    for variable in source.iter_declared_vars():
        empty.add_uninitialized_var(variable)
    return empty


def _pair_counts(circuit: QuantumCircuit) -> Counter[tuple[int, int]]:
    """The number of two-qubit gates on each pair."""
    return Counter(
        pair_of(qubits)
        for name, qubits in operations(circuit)
        if len(qubits) == 2 and name not in CONTROL_FLOW_OP_NAMES
    )


@cache
def _to_cx(level: int, fresh: bool) -> PassManager:
    basis = ["u", "cx", *CONTROL_FLOW_OP_NAMES]
    return generate_preset_pass_manager(
        level, basis_gates=basis, qubits_initially_zero=fresh, seed_transpiler=0
    )


def _removal_notes(circuit: QuantumCircuit, level: int, fresh: bool) -> tuple[str, ...]:
    """The gates are counted without a coupling map, since routing's swaps would hide a loss."""
    written, _ = shielded(circuit, lambda instruction: instruction.name in SYNTHESISED)
    wide = [i for i in written.data if len(i.qubits) > 1 and i.name != "barrier"]
    if all(i.name in ("cx", "cz") for i in wide) and len(_pair_counts(written)) == len(wide):
        return ()
    try:
        given, kept = (
            _pair_counts(_to_cx(each, fresh).run(written)).total() for each in (0, level)
        )
    except TranspilerError:  # It has a gate that only its own backend knows.
        return ()
    return (_REMOVED.format(given - kept, given),) if kept < given else ()


def _fenced(circuit: QuantumCircuit) -> QuantumCircuit:
    apart = circuit.copy_empty_like()
    for instruction in circuit.data:
        apart.append(instruction, copy=False)
        if instruction.qubits:
            apart.append(Barrier(len(instruction.qubits), _FENCE), instruction.qubits)
    return apart
