"""The device runs the circuit that the user meant, or says what it changed."""

import json

import numpy as np
import pytest
from helpers import random_circuit
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Clifford, Statevector, random_clifford, state_fidelity
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target

import rhoscope as rs
from rhoscope.circuit_tools.inspection import instructions
from rhoscope.circuits.ideal import ideal_state
from rhoscope.circuits.states.gates import prepare_gate
from rhoscope.emulation.compiling.compiler import Compiler
from rhoscope.emulation.couplers import coupler_errors, pair_of
from rhoscope.emulation.lookup import find_device
from rhoscope.emulation.named_backends import fake_backend


def folded(circuit, times=5):
    longer = circuit.copy_empty_like()
    for instruction in circuit.data:
        for _ in range(times if len(instruction.qubits) == 2 else 1):
            longer.append(instruction)
    return longer


def listed(circuit):
    return [(i.name, i.params, qubits) for i, qubits in instructions(circuit)]


def compiled(circuit, backend, qubits=None, **options):
    return find_device(backend, **options).compiled(rs.prepare(circuit, qubits))


@pytest.mark.parametrize("name", ["manila", "sherbrooke", "fez"])
@pytest.mark.parametrize("keeps_layout", [True, False])
def test_a_circuit_that_fits_runs_untouched(name, keeps_layout):
    target = find_device(f"fake:{name}").compiler.target
    native = transpile(random_circuit(3, 1), target=target, seed_transpiler=1)
    qubits, circuit = native.layout.final_index_layout(), folded(native)
    circuit.x([qubits[0], qubits[0]])
    if not keeps_layout:
        circuit._layout = None
    result = compiled(circuit, f"fake:{name}", qubits)
    assert listed(result.circuit) == listed(rs.prepare(circuit).circuit)
    assert result.qubits == tuple(qubits) and not result.notes


def test_native_gates_without_a_place_are_kept_and_put_on_good_qubits():
    circuit = QuantumCircuit(2)
    circuit.sx([0, 0, 1])
    for _ in range(6):
        circuit.cz(0, 1)
    result = compiled(circuit, "fake:torino")
    assert result.circuit.count_ops() == circuit.count_ops()
    errors = coupler_errors(find_device("fake:torino").compiler.target)
    assert errors[pair_of(result.qubits)] < np.median(list(errors.values()))


@pytest.mark.parametrize("pairs", [[(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3)]])
def test_gates_that_compiling_removes_are_counted_even_where_routing_adds_more(pairs, capsys):
    circuit = QuantumCircuit(4)
    circuit.h(0)
    for pair in pairs:
        circuit.cx(*pair)
        circuit.ry(0.3, pair[1])
    assert not compiled(circuit, "fake:manila").notes
    data = rs.run("shadows", folded(circuit, 3), "fake:manila", shots=1)
    phrase = f"removed {2 * len(pairs)} of the circuit's {3 * len(pairs)} two-qubit gates"
    assert phrase in data.notes[0] and phrase in capsys.readouterr().err


def test_a_matrix_that_is_synthesised_loses_no_gates_of_the_users():
    circuit = QuantumCircuit(3)
    circuit.prepare_state(Statevector(random_circuit(3, 2)))
    assert not compiled(circuit, "fake:manila").notes


@pytest.mark.parametrize("gate", ["cx", "cz", "swap", "x"])
def test_a_process_takes_good_qubits(gate):
    device = find_device("fake:torino")
    result, target = device.compiled(prepare_gate(gate)), device.compiler.target
    readout = [target["measure"][qubit,].error for qubit in range(target.num_qubits)]
    assert max(readout[qubit] for qubit in result.qubits) < np.median(readout)
    assert result.circuit.count_ops().get("cz", 0) == {"swap": 3, "x": 0}.get(gate, 1)
    assert result.starts == result.qubits


@given(st.integers(0, 10**6), st.sampled_from(["manila", "sherbrooke", "torino"]))
def test_a_clifford_circuit_stays_clifford(seed, name):
    circuit = random_clifford(4, seed=seed).to_circuit()
    result = compiled(circuit, f"fake:{name}", layout=range(4))
    for instruction in result.circuit.data:
        Clifford(instruction.operation)
    made = ideal_state(result.circuit, result.qubits)
    assert state_fidelity(made, Statevector(circuit)) == pytest.approx(1)


@pytest.mark.parametrize("name", ["manila", "sherbrooke", "almaden"])
def test_a_circuit_that_needs_no_routing_is_translated_to_the_same_state(name):
    circuit, rng = QuantumCircuit(3), np.random.default_rng(0)
    for pair in ((0, 1), (2, 1), None):
        for qubit in range(3):
            circuit.u(*rng.uniform(0, 6, 3), qubit)
        if pair:
            circuit.cx(*pair)
    result = compiled(circuit, f"fake:{name}", layout=[2, 1, 0])
    made = ideal_state(result.circuit, result.qubits)
    assert state_fidelity(made, Statevector(circuit)) == pytest.approx(1)


@pytest.fixture
def fractional():
    """Fez with its rzz gates. Its coupler 106-107 is dead."""
    backend = fake_backend("fez")
    configuration = backend.configuration()
    configuration.basis_gates = [*configuration.basis_gates, "rzz"]
    return convert_to_target(configuration, backend.properties(), include_fractional_gates=True)


def test_angles_stay_within_their_bounds_on_the_way_round_a_dead_coupler(fractional):
    circuit = QuantumCircuit(2)
    circuit.rzz(-2.5, 0, 1)
    bare = circuit.copy()
    circuit.h(0)
    for layout in ([106, 107], [4, 5]):
        result = Compiler(fractional, layout).compile(prepare_gate(circuit))
        angles = [i.params[0] for i in result.circuit.data if i.name == "rzz"]
        assert angles and all(0 <= angle <= np.pi / 2 for angle in angles)
        assert (106, 107) not in set(map(pair_of, result.pairs))
    native = Compiler(fractional, [4, 5]).compile(prepare_gate(bare))
    assert all(0 <= i.params[0] <= np.pi / 2 for i in native.circuit.data if i.name == "rzz")
    with pytest.raises(rs.RhoscopeError, match=r"rzz by the angle -2\.5"):
        Compiler(fractional).check(QuantumCircuit(6).compose(bare, [4, 5]))


def test_a_state_that_needs_dead_couplers_is_refused_at_once():
    with pytest.raises(rs.RhoscopeError, match="connect only 154"):
        rs.run("fidelity", "ghz:156", "fake:fez")


def test_a_dead_coupler_is_announced_before_anything_is_simulated(capsys):
    device = find_device("fake:fez")
    pair = min(device.dead)
    with pytest.raises(KeyboardInterrupt):
        rs.run("pauli", "bell", "fake:fez", layout=pair, mitigate=True, preview=interrupt)
    assert "uses the coupler {}-{}".format(*pair) in capsys.readouterr().err


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_resumed_run_does_not_go_on_on_other_qubits(tmp_path):
    def after_calibration(request, data):
        if not request.blank:
            interrupt()

    with pytest.raises(KeyboardInterrupt):
        rs.run(
            "process", "cx", "fake:manila", mitigate=True, out=tmp_path, preview=after_calibration
        )
    path = tmp_path / "journal/round-0.json"
    record = json.loads(path.read_text())
    record["value"]["physical_qubits"] = [0, 1]
    path.write_text(json.dumps(record))
    with pytest.raises(rs.RhoscopeError, match="physical qubits 0, 1, but"):
        rs.resume(tmp_path)
