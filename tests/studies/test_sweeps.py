"""Several circuits, or one with its parameters' values, on one layout."""

from pathlib import Path

import numpy as np
import pytest
from emulation.rest_stand_in import Client
from helpers import random_circuit, without_timings
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter
from qiskit.quantum_info import DensityMatrix, Statevector, state_fidelity

import rhoscope as rs

THETA, PHI = Parameter("Theta"), Parameter("phi")
QUICK = {"resamples": 0, "check": False}


def rotated():
    circuit = QuantumCircuit(2)
    circuit.ry(THETA, 0)
    circuit.cx(0, 1)
    circuit.rz(PHI, 1)
    return circuit


@pytest.mark.parametrize(
    ("state", "values"),
    [
        (rotated(), {THETA: [0.4, 1.5], "phi": 0.7}),
        (rotated(), [[0.4, 0.7], [1.5, 0.7]]),
        ((rotated(), np.array([[0.4, 0.7], [1.5, 0.7]])), None),
        ({t: rotated().assign_parameters([t, 0.7]) for t in (0.4, 1.5)}, None),
    ],
)
def test_each_point_is_measured_and_compared_with_its_own_state(state, values):
    groups = rs.run("pauli", state, parameter_values=values, shots=4000, seed=1)
    assert list(groups) == ["0.4", "1.5"]
    for name, result in rs.analyze(groups, **QUICK).groups.items():
        truth = Statevector(rotated().assign_parameters([float(name), 0.7]))
        assert result.fidelity.value == pytest.approx(
            state_fidelity(DensityMatrix(result.rho), truth)
        )
        assert result.fidelity.value > 0.99
        assert result.concurrence.value == pytest.approx(np.sin(float(name)), abs=0.03)


def test_circuits_that_would_get_different_qubits_share_one_layout():
    circuits = [QuantumCircuit(3), random_circuit(3, 1)]
    alone = [
        rs.run("threshold", c, "fake:lagos", shots=1).source["physical_qubits"] for c in circuits
    ]
    groups = rs.run_groups("threshold", circuits, "fake:lagos", shots=50, seed=1)
    assert alone[0] != alone[1] and list(groups) == ["0", "1"]
    assert [data.source["physical_qubits"] for data in groups.values()] == [alone[1]] * 2


def test_a_repeated_point_has_its_own_counts_and_a_matrix_is_no_sweep():
    groups = rs.run("pauli", rotated(), parameter_values={"Theta": [1, 1], "phi": 0}, seed=1)
    assert list(groups) == ["1", "1 (2)"] and not np.array_equal(
        *(g.table for g in groups.values())
    )
    assert list(rs.run("pauli", ["bell", "werner:0.5"], shots=1)) == ["bell", "werner:0.5"]
    assert isinstance(rs.run("pauli", [[0.5, 0], [0, 0.5]], shots=1), rs.Dataset)


def test_the_command_line_sweeps_a_parameter_or_a_file_of_circuits(command):
    for name, circuits in (("a", rotated()), ("b", [random_circuit(2, seed) for seed in (1, 2)])):
        with Path(f"{name}.qpy").open("wb") as file:
            qpy.dump(circuits, file)
    line = "run pauli --seed 1 --resamples 0 --no-check --state"
    printed = command(
        f"{line} a.qpy --parameter-values Theta=0,1,2 --parameter-values phi=0.5 --out r"
    )
    del printed["report"]
    assert without_timings(command("fit r --resamples 0 --no-check")) == without_timings(printed)
    assert min(group["fidelity"] for group in printed["groups"].values()) > 0.99
    assert "<th>Theta</th>" in Path("r/report.html").read_text()
    assert list(command(f"{line} b.qpy")["groups"]) == ["0", "1"]
    assert "--parameter-values" in command(f"{line} a.qpy", status=2)
    assert "Theta, phi" in command(f"{line} a.qpy --parameter-values theta=1", status=2)


def test_an_interrupted_sweep_resumes_without_repeating_a_job(tmp_path):
    whole, client, seen = Client(), Client(), []
    sweep = {"parameter_values": [[0, 0], [1, 0], [2, 0]], "seed": 1, "shots": 50}
    expected = rs.run("pauli", rotated(), whole.backend(), out=tmp_path / "whole", **sweep)

    def stop(request, data):
        seen.append(request)
        if len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rs.run_and_analyze(
            "pauli", rotated(), client.backend(), out=tmp_path / "r", preview=stop, **sweep, **QUICK
        )
    result = rs.resume_and_analyze(tmp_path / "r", client.backend())
    assert list(result.groups) == list(expected) and len(client.jobs) == len(whole.jobs)
    assert all(group.fidelity.value > 0.7 for group in result.groups.values())
    assert list(rs.resume(tmp_path / "r")) == list(expected) and len(client.jobs) == len(whole.jobs)


def test_the_cap_is_of_the_whole_sweep_and_is_tried_before_any_job(tmp_path):
    client = Client()
    rs.run("pauli", "bell", client.backend(), max_seconds=12, out=tmp_path / "one")
    jobs = len(client.jobs)
    with pytest.raises(rs.RhoscopeError, match=r"4 points of the sweep.*past the cap"):
        rs.run("pauli", ["bell"] * 4, client.backend(), max_seconds=12, out=tmp_path / "four")
    assert len(client.jobs) == jobs


@pytest.mark.parametrize(
    ("state", "values", "message"),
    [
        (["bell", "ghz:3"], None, "differ in size"),
        (["bell", "belle"], None, "Group 'belle'"),
        ("bell", [1, 2], "circuit that has parameters"),
        (rotated(), {"Theta": [1, 2], "phi": [1, 2, 3]}, "do not fit"),
        (rotated(), [[1, np.nan]], "do not fit"),
        ({}, None, "1 to 10,000 points"),
    ],
)
def test_a_bad_sweep_is_refused(state, values, message):
    with pytest.raises(rs.RhoscopeError, match=message):
        rs.run("pauli", state, parameter_values=values)
