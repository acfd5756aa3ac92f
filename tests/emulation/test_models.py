"""What is simulated is the user's circuit, under the user's noise or the calibration's."""

import pickle

import numpy as np
import pytest
from emulation.rest_stand_in import snapshot
from helpers import random_circuit, same_distribution
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Sampler, fake_provider
from qiskit_ibm_runtime.utils import backend_decoder

import rhoscope as rs
from rhoscope.emulation.lookup import find_device
from rhoscope.emulation.named_backends import fake_backend
from rhoscope.emulation.noise.aer_models import AerNoise
from rhoscope.mpo.channels import fused

FAKES = sorted(
    kind.backend_name
    for kind in vars(fake_provider).values()
    if isinstance(getattr(kind, "backend_name", None), str)
)


def test_the_readout_of_every_fake_backend_is_that_of_its_calibration(monkeypatch):
    # Half of the time would go on moving the dates of a calibration to the local time zone.
    monkeypatch.setattr(backend_decoder, "utc_to_local_all", lambda data: data, raising=False)
    assert len(FAKES) > 50
    for name in FAKES:
        qubits = snapshot.__wrapped__(name)[1]["qubits"]
        qubit = len(qubits) // 2
        stated = {entry["name"]: entry["value"] for entry in qubits[qubit]}
        keys = ("prob_meas1_prep0", "prob_meas0_prep1")
        errors = [stated.get(key, stated.get("readout_error", 0)) for key in keys]
        povm = find_device(fake_backend(name)).described_noise.povm(qubit, []).real
        assert [povm[1, 0, 0], povm[0, 1, 1]] == pytest.approx(errors, abs=1e-12), name


@pytest.mark.parametrize("fast", [True, False])
def test_a_new_device_misreads_as_often_as_its_calibration_says(fast):
    backend = fake_backend("kingston")
    stated = backend.properties().qubit_property(3, "prob_meas1_prep0")[0]
    data = rs.run("pauli", "product:H", backend, shots=10**5, seed=1, layout=[3], fast=fast)
    assert abs(data.table[2, 1] - 1e5 * stated) < 4 * np.sqrt(1e5 * stated)


def test_a_fake_backend_that_has_been_run_is_still_its_calibration():
    backend = fake_backend("manila")
    backend.run(rs.build_circuits("pauli", "bell", backend)[0], shots=1).result()
    assert find_device(backend).identity(rs.prepare("bell")) == "its calibration"


def test_barriers_and_idle_gates_are_kept():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.barrier()
    circuit.x(0)
    circuit.delay(160, 1)
    for _ in range(3):
        circuit.id(1)
    operations = rs.build_circuits("pauli", circuit, "fake:manila")[-1].count_ops()
    assert [operations[name] for name in ("x", "id", "delay", "barrier")] == [2, 3, 1, 2]


def test_idle_gates_let_a_qubit_decay():
    circuit, backend = QuantumCircuit(1), fake_backend("manila")
    circuit.x(0)
    for _ in range(500):
        circuit.id(0)
    seconds, t1 = 500 * backend.target["id"][0,].duration, backend.qubit_properties(0).t1
    state = find_device(backend, layout=[0]).prepared_state(rs.prepare(circuit))
    assert state[1, 1].real == pytest.approx(np.exp(-seconds / t1), abs=0.03)


def test_idle_wires_of_a_transpiled_circuit_are_named():
    circuit = transpile(random_circuit(2, 0), fake_backend("manila"), initial_layout=[3, 4])
    assert "wires 0, 1 of this transpiled circuit are idle" in rs.prepare(circuit, [0, 1]).notes[-1]
    assert not any("idle" in note for note in rs.prepare(circuit, [3, 4]).notes)


def test_ibms_local_sampler_takes_unequal_shots():
    data = rs.run(rs.Pauli((1, 2, 3)), "product:D", Sampler(fake_backend("manila")), shots=10)
    assert data.totals.tolist() == [10, 20, 30]


def close(circuit, backend, rho, **options):
    data = rs.run("pauli", circuit, backend, shots=20_000, seed=1, **options)
    return np.abs(rs.fit(data, resamples=0).rho - rho.data).max() < 0.012


@pytest.mark.parametrize("fast", [None, False])
@pytest.mark.parametrize("name", ["unitary", "mine"])
@pytest.mark.parametrize("composite", [False, True])
def test_noise_on_a_unitary_or_a_label_is_applied_once(name, composite, fast):
    gate, error = UnitaryGate(random_unitary(4, seed=1)), depolarizing_error(0.3, 2)
    if composite and name == "mine":
        gate = random_circuit(2, 1).to_gate()
    gate.label = None if name == "unitary" else name
    circuit, noise = QuantumCircuit(2), NoiseModel()
    circuit.append(gate, [1, 0])
    noise.add_all_qubit_quantum_error(error, name)
    rho = DensityMatrix(circuit).evolve(error.to_quantumchannel())
    assert close(circuit, AerSimulator(noise_model=noise), rho, fast=fast)


def test_a_labelled_gate_that_a_device_would_take_apart_is_refused():
    backend, circuit = AerSimulator.from_backend(fake_backend("manila")), QuantumCircuit(2)
    backend.options.noise_model.add_all_qubit_quantum_error(depolarizing_error(0.3, 2), "mine")
    circuit.unitary(random_unitary(4, seed=1), [0, 1], label="mine")
    with pytest.raises(rs.RhoscopeError, match="label 'mine'"):
        rs.run("pauli", circuit, backend)


def damped(gates):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.2), gates)
    return noise


@pytest.mark.parametrize("fast", [None, False])
def test_a_channel_in_the_circuit_runs_on_aer_and_is_refused_on_a_device(fast):
    circuit = random_circuit(2, 2)
    circuit.append(Kraus(random_quantum_channel(2, rank=2, seed=1)), [1])
    assert np.allclose(rs.prepare(circuit).ideal, DensityMatrix(circuit).data)
    assert close(circuit, "aer", DensityMatrix(circuit), fast=fast)
    assert close(circuit, AerSimulator(noise_model=damped("id")), DensityMatrix(circuit), fast=fast)
    with pytest.raises(rs.RhoscopeError, match=r"kraus channel.*aer"):
        rs.run("pauli", circuit, "fake:manila")


def test_a_stretch_is_refused():
    circuit = QuantumCircuit(1)
    circuit.delay(circuit.add_stretch("gap"), 0)
    with pytest.raises(rs.RhoscopeError, match="stretch"):
        rs.run("pauli", circuit)


def test_noise_in_a_samplers_run_options_is_met_in_full():
    tables = [
        rs.run("pauli", random_circuit(2, 1), backend, shots=3000, seed=1).table
        for backend in (
            AerSampler(options={"run_options": {"noise_model": damped("sx")}}),
            AerSimulator(noise_model=damped("sx")),
        )
    ]
    assert same_distribution(*tables) > 0.001


def test_the_fast_path_leaves_an_engine_its_own_options():
    engine = AerSimulator(method="matrix_product_state", matrix_product_state_max_bond_dimension=1)
    data = rs.run("pauli", "bell", engine, seed=1)
    assert data.source["path"] == "circuits"
    assert rs.fit(data, resamples=0).fidelity("bell").value < 0.6
    with pytest.raises(rs.RhoscopeError, match="max_bond_dimension"):
        rs.run("pauli", "bell", engine, fast=True)
    assert rs.run("pauli", "bell", AerSimulator(seed_simulator=1)).source["path"] == "fast"


@pytest.mark.parametrize("name", ["OverlappingExperiment", "ThresholdExperiment", "HOMExperiment"])
def test_experiments_pickle(name):
    experiment = getattr(rs, name)(random_circuit(1 if "HOM" in name else 3, 0))
    assert pickle.loads(pickle.dumps(experiment)).circuits() == experiment.circuits()


def test_the_next_experiment_keeps_its_transpile_options():
    experiment = rs.ThresholdExperiment(random_circuit(2, 0), AerSimulator())
    experiment.set_transpile_options(optimization_level=3, seed_transpiler=5)
    following = experiment.next_experiment(experiment.run(analysis=None))
    assert following.transpile_options == experiment.transpile_options


def channels(noise, circuit):
    gates = noise.gates(circuit, range(circuit.num_qubits))
    return np.array([step.matrix for step in fused(gates) if len(step.qubits) == 2])


@pytest.mark.parametrize("kind", ["properties", "target"])
def test_the_channels_that_are_built_directly_are_those_of_aers_model(kind):
    """With a dead gate, one that is all relaxation, and a T2 past its bound."""
    backend, circuit = fake_backend("manila"), QuantumCircuit(5)
    properties = backend.properties()
    backend.properties = lambda: properties
    next(entry for entry in properties.qubits[1] if entry.name == "T1").value /= 20
    for pair, error in (([1, 2], 1e-5), ([3, 4], 1.0)):
        gate = next(gate for gate in properties.gates if gate.qubits == pair)
        next(entry for entry in gate.parameters if entry.name == "gate_error").value = error
    for pair in backend.coupling_map.get_edges():
        circuit.cx(*pair)
        circuit.sx(pair[0])
        circuit.delay(8000, pair[1])
        circuit.x(pair[1])
    if kind == "target":
        backend = GenericBackendV2(5, coupling_map=backend.coupling_map, seed=1)
        model = NoiseModel.from_backend(backend)
    else:
        parsed_again = type(properties).from_dict(properties.to_dict())
        model = NoiseModel.from_backend_properties(parsed_again, dt=backend.dt)
    own = find_device(backend).described_noise
    assert np.abs(channels(own, circuit) - channels(AerNoise(model), circuit)).max() < 1e-9


@pytest.mark.parametrize(
    "wrap", [AerSimulator, lambda **options: AerSampler(options={"backend_options": options})]
)
def test_a_readout_error_on_several_qubits_is_refused_since_aer_would_drop_it(wrap):
    noise = NoiseModel()
    noise.add_readout_error(ReadoutError(0.8 * np.eye(4) + 0.05), [0, 1])
    with pytest.raises(rs.RhoscopeError, match=r"qubits \[0, 1\] together.*readout_correlation"):
        rs.run("pauli", "bell", wrap(noise_model=noise))
