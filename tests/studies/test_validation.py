import re

import numpy as np
import pytest
from emulation.rest_stand_in import Client
from qiskit.circuit.library import RZZGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import rhoscope as rs
from rhoscope.emulation.ibm.runtime import RuntimeDevice
from rhoscope.emulation.noise.calibrated import CalibratedNoise
from rhoscope.emulation.simulation.simulator import Simulator
from rhoscope.studies.validate import validation as validation_module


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


def test_a_faithful_simulator_in_ibms_local_mode_passes():
    """Its readout errors are symmetric, unlike those of its calibration."""
    validation = rs.validate(Sampler(FakeManilaV2()), seed=1, whole_device=True)
    assert validation.passed and validation.model == "Aer's noise model"


@pytest.mark.parametrize("keys", [{}, {"zz": 0, "idle": 0, "init_error": 0.05}], ids=str)
def test_a_real_device_is_held_against_the_device_model(keys, tmp_path, monkeypatch):
    """The stand-in's jobs are answered by a model: the default one, or one that starts worse."""
    backend = Client().backend()

    def execute(self, request):
        noise = CalibratedNoise(rs.DeviceModel(backend, **keys)._effects())
        return Simulator("twin", self.compiler, noise, compiled_as=self).execute(request)

    monkeypatch.setattr(RuntimeDevice, "execute", execute)
    cases = validation_module._cases()[:2]
    monkeypatch.setattr(validation_module, "_cases", lambda: cases)
    validation = rs.validate(backend, seed=1, out=tmp_path)
    assert "device model" in validation.model and validation.passed == (not keys)
    pauli = validation.protocols["pauli"]
    assert (pauli.total_variation > 1.3 * pauli.shot_noise) == bool(keys)
    assert re.match(r"Outcome frequencies differ .* on qubits \d.*: by \d", str(validation))
