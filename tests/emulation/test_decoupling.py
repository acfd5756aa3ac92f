"""Dynamical decoupling leaves a circuit's ideal action alone, and undoes detuning and ZZ."""

import pytest
from emulation.rest_stand_in import Client
from helpers import random_circuit
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import state_fidelity

import rhoscope as rs
from rhoscope.circuits.ideal import ideal_state
from rhoscope.emulation.lookup import find_device


def waiting(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(1.2 + 0.1 * qubit, qubit, 0, qubit)
    circuit.delay(32_000, range(width))
    return circuit


@pytest.mark.parametrize(
    "planted", [{"zz": 1}, {"detuning": 8e4}, {"zz": 1, "detuning": 8e4, "seed": 1}], ids=str
)
def test_it_undoes_a_planted_detuning_and_zz(planted):
    model = rs.DeviceModel("manila", **{"idle": 0, "init_error": 0, "zz": 0, **planted})
    state = rs.prepare(waiting(4))
    bare, decoupled = (
        find_device(model, layout=range(4), decouple=decouple).prepared_fidelity(state, state)
        for decouple in (False, True)
    )
    assert bare < 0.5 and decoupled > 0.99


def test_it_restores_a_ghz_state_whose_qubits_wait_for_each_other():
    def zz_cost(**options):
        data = rs.run("shadows", "ghz:14", "realistic:guadalupe", shots=1, **options)
        return data.source["error_budget"]["infidelity"]["zz"]

    assert zz_cost(decouple=True) < zz_cost() / 10


def test_it_protects_the_inputs_of_a_process_from_their_first_wait():
    gate, model = QuantumCircuit(2), rs.DeviceModel("manila", idle=0, detuning=8e4)
    gate.delay(32_000, [0, 1])
    bare, decoupled = (
        rs.run_and_analyze(
            "process",
            gate,
            model,
            decouple=decouple,
            mitigate=True,
            seed=1,
            resamples=0,
            check=False,
        )
        for decouple in (False, True)
    )
    assert bare.process_fidelity.value < 0.3 and decoupled.process_fidelity.value > 0.95


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["manila", "sherbrooke"]))
def test_it_keeps_the_state_the_qubits_and_the_devices_grid_of_times(seed, name):
    circuit = random_circuit(4, seed)
    circuit.barrier()
    circuit.delay(4000, 0)
    device, state = find_device(f"fake:{name}", decouple=True), rs.prepare(circuit)
    compiled, target = device.compiled(state), device.compiler.target
    assert compiled.active == find_device(f"fake:{name}").compiled(state).active
    assert state_fidelity(ideal_state(compiled.circuit, compiled.qubits), state.ideal) > 1 - 1e-9
    delays = [i.params[0] for i in compiled.circuit.data if i.name == "delay"]
    assert len(delays) > 4 and all(delay % target.pulse_alignment == 0 for delay in delays)
    device.compiler.check(compiled.circuit)


def test_a_real_device_gets_the_pulses_and_a_resumed_run_keeps_them(tmp_path):
    client, seen = Client(), []

    def stop(*_):
        raise KeyboardInterrupt

    client.alter = lambda circuit: seen.append(circuit.count_ops()) or circuit
    with pytest.raises(KeyboardInterrupt):
        rs.run(
            "pauli",
            waiting(2),
            client.backend(),
            decouple=True,
            seed=1,
            out=tmp_path / "a",
            preview=stop,
        )
    data = rs.resume(tmp_path / "a", client.backend())
    assert seen and all(counts["x"] >= 4 for counts in seen) and data.source["decoupled"]
    assert rs.fit(data, resamples=0).fidelity(waiting(2)).value > 0.97
    with pytest.raises(rs.RhoscopeError, match="decoupling"):
        data + rs.run("pauli", waiting(2), client.backend(), shots=2, out=tmp_path / "b")


def test_on_aers_model_it_says_that_it_can_only_cost():
    assert "can only lower" in rs.run("pauli", waiting(1), "fake:manila", decouple=True).notes[-1]


@pytest.mark.parametrize(
    ("backend", "phrase"),
    [
        ("aer", "gate durations"),
        ("chip", "no waits"),
        ("fake:almaden", "X gates"),
        ("realistic:fez", "control flow"),
    ],
)
def test_what_cannot_be_decoupled_is_refused_before_any_work(backend, phrase, tmp_path):
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(1)
    with pytest.raises(rs.RhoscopeError, match=phrase):
        rs.run("pauli", circuit, backend, decouple=True, out=tmp_path / "r")
    assert not (tmp_path / "r").exists()
