import numpy as np
import pytest
from helpers import matrix, same_distribution
from qiskit.quantum_info import random_density_matrix, state_fidelity
from scipy.special import jv

import rhoscope as rs
from rhoscope.circuits.comb import dilation
from rhoscope.circuits.states.comb_source import (
    comb_ket,
    comb_state,
    entanglement_dimension,
    qudit_pair,
)
from rhoscope.core import metrics
from rhoscope.optics.comb_operators import comb_measurement, mixers


def test_probabilities_follow_equation_5():
    (indices, theta, phi), rho = rs.Comb(4).design(3), random_density_matrix(9, seed=1).data
    probabilities = comb_measurement(indices, theta, phi).forward(rho)
    for r, m, n in np.ndindex(4, 3, 3):
        row = [
            jv(m - k, indices[r]) * jv(j - n, indices[r]) * np.exp(1j * (theta[r, k] + phi[r, j]))
            for k, j in np.ndindex(3, 3)
        ]
        assert probabilities[r, 3 * m + n] == pytest.approx((row @ rho @ np.conj(row)).real)
    assert probabilities[0].sum() == pytest.approx(1)
    assert probabilities[1:].sum(axis=1).max() < 0.99


def test_source_model():
    for dim, published in ((3, 0.9710), (4, 0.9597), (5, 0.9489)):
        rho = comb_state(dim)
        assert metrics.fidelity(rho, comb_ket(dim)) == pytest.approx(published, abs=5e-5)
        assert (rho[0, 0] / rho[1, 1]).real == pytest.approx(90)
        assert metrics.log_negativity(rho, (dim, dim), [0]) == pytest.approx(
            np.log2(dim * published), abs=1e-4
        )
    step = 2.06e-2 * 20 * (2 * np.pi * 0.04) ** 2 * (5**2 - 4**2)
    assert np.angle(comb_ket(3)[4] / comb_ket(3)[0]) == pytest.approx(step)
    assert entanglement_dimension(8, log_negativity=2.50 - 0.08) == 6


def test_dilation_is_unitary():
    contraction = mixers(np.array([1.7]), np.arange(3.0)[None])[0]
    unitary = dilation(contraction)
    assert np.allclose(unitary @ unitary.conj().T, np.eye(8))
    assert np.allclose(unitary[:3, :3], contraction)


@pytest.mark.parametrize("dim", [2, 3])
def test_circuits_and_poisson_counts_agree(dim):
    state = qudit_pair(random_density_matrix(dim**2, rank=2, seed=dim).data, "pair")
    circuits, fast, direct = (
        rs.run(rs.Comb(8), state, backend, shots=20_000, seed=seed, fast=flag)
        for seed, (backend, flag) in enumerate([("aer", False), ("aer", True), ("poisson", None)])
    )
    for other in (fast, direct):
        assert same_distribution(circuits.table.reshape(1, -1), other.table.reshape(1, -1)) > 0.001
        assert other.totals.sum() / circuits.totals.sum() == pytest.approx(1, abs=0.02)


def test_a_modulation_index_near_d_is_best():
    least = [np.median(rs.comb_singular_values(8, index, trials=30)[:, -1]) for index in (4, 8, 16)]
    assert least[1] > least[2] > least[0]


def test_calibration_fits_recover_equation_1():
    rng, tau = np.random.default_rng(1), np.linspace(-15, 15, 6001)

    def rate(phase, detuning, tau):
        return np.exp(-2 * np.pi * 0.2 * np.abs(tau)) * (
            1 - np.cos(phase + 0.7 - 2 * np.pi * detuning * tau)
        )

    phases, frequencies = np.linspace(0, 6, 25), np.linspace(39.6, 41.5, 31)
    interval = rs.fit_residual_phase(phases, rng.poisson(300 * rate(phases, 0, 0) + 20))
    assert interval.low < 0.7 < interval.high < interval.low + 0.1
    counts = [rng.poisson(3 * rate(-0.7, 40.5 - f, tau).sum() + 50) for f in frequencies]
    spacing, linewidth = rs.fit_resonance(frequencies, counts)
    assert spacing.value == pytest.approx(40.5, abs=0.01)
    assert linewidth.value == pytest.approx(0.2, abs=0.02)
    with pytest.raises(rs.RhoscopeError, match="no clear dip"):
        rs.fit_residual_phase(phases, rng.poisson(100, 25))


@pytest.mark.parametrize(("backend", "rank"), [("poisson", 2), ("aer", 1)])
def test_the_comb_measures_the_users_own_state_of_two_qutrits(backend, rank, command):
    rho = random_density_matrix(9, rank=rank, seed=4)
    np.save("own.npy", np.linalg.eigh(rho.data)[1][:, -1] if rank == 1 else rho.data)
    line = f"run comb --state own.npy --backend {backend} --shots 100000 --resamples 0 --no-check"
    result = command(f"{line} --seed 1 --out r")
    assert result["fidelity"] == pytest.approx(state_fidelity(matrix(result["rho"]), rho), abs=1e-6)
    assert result["fidelity"] > 0.97
    estimate = rs.analyze("r", resamples=0, check=False).estimate
    assert estimate.fidelity(rho).value == pytest.approx(result["fidelity"], abs=1e-6)
    assert estimate.to_qiskit().dims() == (3, 3) == tuple(estimate.to_qutip().dims[0])
    assert "comb protocol" in command("run pauli --state own.npy", status=2)
