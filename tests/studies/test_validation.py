import numpy as np
from qiskit.circuit.library import RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import rhoscope as rs


def test_a_fake_device_passes_against_its_own_model(command):
    validation = command("validate --backend fake:manila --seed 1 --out v")
    assert validation["passed"]
    assert list(validation["protocols"]) == ["pauli", "overlapping", "threshold", "hom", "comb"]
    for result in validation["protocols"].values():
        assert result["fidelity"]["ideal"] > 0.97
        assert np.isclose(result["fidelity"]["backend"], result["fidelity"]["model"], atol=0.05)
    assert (
        validation["worst_qubits"][0]["qubit"] == 2
    )  # Manila's snapshot has 10 % readout error there.
    assert command("report v")["protocols"] == validation["protocols"]


def test_a_coherent_error_fails_it():
    backend = AerSimulator.from_backend(FakeManilaV2())
    for pair in backend.coupling_map.get_edges():
        error = coherent_unitary_error(RZZGate(0.15).to_matrix())
        backend.options.noise_model.add_quantum_error(error, "cx", pair, warnings=False)
    validation = rs.validate(backend, seed=1)
    assert not validation.passed
    assert not validation.protocols["pauli"]["agrees"]
