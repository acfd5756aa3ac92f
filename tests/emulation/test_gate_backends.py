import numpy as np
import pytest
from helpers import random_circuit, same_distribution
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
)
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import rhoscope as rs
from rhoscope.emulation.compiling.compiler import Compiler
from rhoscope.emulation.named_backends import shared_fake


def strong_noise():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(amplitude_damping_error(0.1), ["sx"])
    noise.add_quantum_error(
        coherent_unitary_error(Operator(random_circuit(1, 0)).data), ["measure"], [1]
    )
    noise.add_readout_error(ReadoutError([[0.95, 0.05], [0.2, 0.8]]), [0])
    return noise


@pytest.mark.parametrize(
    "make",
    [
        FakeManilaV2,
        lambda: GenericBackendV2(4, seed=1),
        lambda: AerSimulator(noise_model=strong_noise()),
    ],
)
def test_the_fast_path_is_the_distribution_of_the_backend_itself(make):
    backend, circuit = make(), random_circuit(3, 1)
    fast, slow = (
        rs.run("pauli", circuit, backend, shots=20_000, seed=1, fast=f) for f in (None, False)
    )
    assert (fast.source["path"], slow.source["path"]) == ("fast", "circuits")
    own = backend.run(rs.build_circuits("pauli", circuit, backend), shots=20_000, seed_simulator=3)
    direct = rs.load(own.result().get_counts(), settings=["all"])
    assert same_distribution(fast.table, slow.table) > 0.001
    assert same_distribution(fast.table, direct.table) > 0.001
    assert (
        same_distribution(fast.table, rs.run("pauli", circuit, shots=20_000, seed=2).table) < 1e-4
    )


SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: AerSampler(seed=1),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    "runtime": lambda: Sampler(mode=FakeManilaV2(), options={"simulator": {"seed_simulator": 1}}),
    "plain backend": BasicSimulator,
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_samplers_reconstruct_with_independent_settings(name):
    circuit = random_circuit(2, 3)
    data = rs.run("pauli", circuit, SAMPLERS[name](), shots=500, seed=1)
    assert rs.fit(data).fidelity(Statevector(circuit)).value > 0.85
    flat = rs.run("pauli", "product:H", SAMPLERS[name](), shots=3000, seed=1)
    rows = [flat.measurement.labels.index(setting) for setting in "XY"]
    assert len(np.unique(flat.table[rows], axis=0)) == 2


@pytest.mark.parametrize("fast", [True, False])
def test_one_seed_fixes_everything(fast):
    tables = [rs.run("pauli", "bell", "fake:manila", seed=s, fast=fast).table for s in (1, 1, 2)]
    assert (tables[0] == tables[1]).all()
    assert (tables[0] != tables[2]).any()


@pytest.mark.parametrize("name", ["nairobi", "guadalupe", "fez"])
@pytest.mark.parametrize(
    ("protocol", "state"),
    [
        ("pauli", "random:2"),
        ("overlapping", "w:4"),
        ("threshold", "ghz:3"),
        ("hom", "stokes:0.3,0.4,-0.5"),
        (rs.Comb(7), "comb:2:inf"),
    ],
    ids=str,
)
def test_every_protocol_runs_within_the_target(name, protocol, state):
    backend, checked = shared_fake(name), []

    def inspect(request, data):
        for circuit in rs.build_circuits(protocol, preparation, backend, data):
            for item in circuit.data:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
                checked.append(
                    item.name == "barrier"
                    or backend.target.instruction_supported(item.name, qubits)
                )

    preparation = rs.prepare(state)
    data = rs.run(protocol, preparation, backend, shots=2000, seed=1, preview=inspect)
    assert checked and all(checked)
    if protocol == "overlapping":
        assert rs.fit_marginals(data)[0, 3].fidelity(rs.prepare(state, [0, 3])).value > 0.8
    else:
        assert rs.fit(data, resamples=0).fidelity(state).value > 0.6


def test_all_settings_share_one_physical_preparation_on_the_chosen_qubits():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.cx(0, 2)
    circuit.cx(1, 2)
    circuits = rs.build_circuits("pauli", circuit, "fake:manila", layout=[0, 1, 2])
    heads = [c.data[: [item.name for item in c.data].index("barrier")] for c in circuits]
    assert all(head == heads[0] for head in heads)
    assert set(
        rs.run("pauli", circuit, "fake:manila", layout=[0, 1, 2]).source["physical_qubits"]
    ) == {0, 1, 2}


def test_a_gate_on_uncoupled_qubits_is_refused():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 4)
    with pytest.raises(rs.RhoscopeError, match=r"cx on qubits \[0, 4\]"):
        Compiler(FakeManilaV2().target).check(circuit)


def readout_only():
    noise = NoiseModel()
    for qubit, (up, down) in enumerate([(0.01, 0.04), (0.03, 0.06), (0.02, 0.03)]):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize("protocol", ["pauli", "threshold"])
def test_mitigation_removes_readout_error(protocol):
    raw, mitigated = (
        rs.fit(
            rs.run(protocol, "ghz:3", readout_only(), shots=20_000, seed=1, mitigate=m), resamples=0
        )
        for m in (False, True)
    )
    assert raw.fidelity("ghz:3").value < 0.93
    assert mitigated.fidelity("ghz:3").value > 0.99


def test_mitigation_of_marginals_and_of_single_projectors():
    state = rs.prepare("random:3")
    marginals = rs.fit_marginals(
        rs.run("overlapping", state, readout_only(), shots=10**6, seed=1, mitigate=True)
    )
    assert np.abs(marginals.rho - state.marginals(list(marginals))).max() < 0.004
    data = rs.run(rs.Threshold(0, True), state, readout_only(), shots=10**7, seed=1, mitigate=True)
    assert rs.fit(data, resamples=0).fidelity(state).value > 0.995


@pytest.mark.parametrize("estimator", ["mle", "bayes"])
def test_intervals_include_the_noise_of_the_calibration(estimator):
    data = rs.run("pauli", "werner:0.7", readout_only(), shots=50_000, seed=1)

    def width(scale):
        counts = {
            "00": {"00": 96 * scale, "01": scale, "10": 3 * scale},
            "11": {"11": 90 * scale, "10": 4 * scale, "01": 6 * scale},
        }
        interval = rs.fit(rs.load(data, calibration=counts), estimator, seed=1).fidelity("bell")
        return interval.high - interval.low

    # F - 1/4 = 0.525 is divided by each qubit's contrast, whose errors are two binomials of 500.
    rates = np.array([[0.01, 0.04], [0.03, 0.06]])
    variance = ((rates * (1 - rates)).sum(axis=1) / 500 / (1 - rates.sum(axis=1)) ** 2).sum()
    shot_noise = width(10**5)
    expected = np.hypot(2 * 1.96 * 0.525 * variance**0.5, shot_noise)
    assert shot_noise < 0.01
    assert 0.9 < width(5) / expected < 1.2
