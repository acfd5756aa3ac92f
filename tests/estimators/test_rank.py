"""The MLE at a chosen rank, against a general optimiser and planted ranks."""

import numpy as np
import pytest
from helpers import matrix
from qiskit.quantum_info import random_density_matrix, random_statevector
from scipy.optimize import minimize

import rhoscope as rs


def measured(rho, shots, seed=1, backend="aer"):
    return rs.run("pauli", rho, backend, shots=shots, seed=seed)


def test_rank_one_is_the_maximum_likelihood_ket():
    ket = random_statevector(4, seed=2).data
    data = measured(ket, 200)

    def loss(x):
        trial = x.view(complex) / np.linalg.norm(x)
        return -(data.table * np.log(data.measurement.forward(np.outer(trial, trial.conj())))).sum()

    estimate = rs.fit(data, rank=1, resamples=0)
    assert estimate.converged and estimate.purity().value == pytest.approx(1)
    assert estimate.log_likelihood == pytest.approx(-minimize(loss, ket.view(float)).fun, abs=0.01)


@pytest.mark.parametrize("backend", ["aer", "poisson"])
@pytest.mark.parametrize(("dim", "rank"), [(2, 1), (2, 2), (4, 2), (8, 1), (8, 3)])
def test_auto_finds_a_planted_rank(dim, rank, backend):
    rho = random_density_matrix(dim, rank, seed=4).data
    estimate = rs.fit(measured(rho, 20_000, backend=backend), rank="auto", resamples=0, seed=1)
    assert estimate.diagnostics["rank"] == np.linalg.matrix_rank(estimate.rho, tol=1e-9) == rank
    tests = {test["rank"]: test["p_value"] for test in estimate.diagnostics["rank_tests"]}
    assert tests[rank] >= 0.01 > tests.get(rank - 1, 0)


@pytest.mark.parametrize("state", ["ghz:3", "w:3"])
def test_one_impossible_outcome_is_no_obstacle(state):
    ket = rs.prepare(state).ideal
    rho = 0.97 * np.outer(ket, ket.conj()) + 0.03 * np.eye(8) / 8
    data = measured(rho, 2000)
    assert rs.fit(data, rank="auto", resamples=0, seed=1).diagnostics["rank"] > 1
    assert rs.fit(measured(ket, 50), rank="auto", resamples=0, seed=1).diagnostics["rank"] == 1


def test_an_interval_does_not_assume_the_rank():
    ket = random_statevector(4, seed=2).data
    data = measured(0.9 * np.outer(ket, ket.conj()) + 0.1 * np.eye(4) / 4, 1000)
    constrained, free = (rs.fit(data, rank=rank, seed=1, resamples=40) for rank in (1, None))
    assert (
        constrained.fidelity(ket).low
        == free.fidelity(ket).low
        < 0.925
        < 0.99
        < constrained.fidelity(ket).value
    )
    assert any("reject rank 1" in note for note in constrained.notes)
    assert rs.fidelity_range(constrained, ket).low < 0.925


def test_the_command_line(command):
    output = command("run pauli --state random:2 --seed 1 --rank auto --resamples 20 --out run")
    assert output["rank"] == 1 and np.linalg.matrix_rank(matrix(output["rho"]), tol=1e-9) == 1
    assert "rank" not in command("fit run --resamples 0 --no-check")
    assert "Evidence for the rank" in command("fit run --rank 2 --resamples 0", status=0)
    assert "1 to 4" in command("fit run --rank 5", status=2)
    assert "auto" in command("fit run --rank low", status=2)
    assert "mle" in command("fit run --rank 1 --estimator linear", status=2)
