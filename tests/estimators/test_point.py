import numpy as np
import pytest
from helpers import chance, pauli_counts, pauli_probabilities, random_ket, random_rho, words
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Pauli

import rhoscope as rs
from rhoscope.core.povm.pauli import projector_measurement
from rhoscope.estimators import blocks, likelihood
from rhoscope.estimators.point.linear import nearest_states
from rhoscope.estimators.point.mle import maximise


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["linear", "projected", "mle"]))
def test_exact_counts_give_the_state(seed, qubits, estimator):
    rho = random_rho(qubits, seed)
    table = np.rint([1e9 * pauli_probabilities(rho, s) for s in words("XYZ", qubits)])
    assert np.abs(rs.fit(rs.load(table), estimator).rho - rho).max() < 1e-5


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from(["projected", "mle"]))
def test_physical_estimators_give_valid_states_from_few_shots(seed, shots, estimator):
    estimate = rs.fit(rs.load(pauli_counts(random_rho(2, seed, 1), shots, seed)), estimator)
    assert DensityMatrix(estimate.rho).is_valid()
    assert estimate.converged


def test_linear_is_the_pauli_sum_and_is_labelled_unphysical():
    counts = pauli_counts(random_rho(1, 1, 1), 20, 3)
    expected = np.eye(2) / 2 + sum(
        Pauli(s).to_matrix() * (c.get("0", 0) - c.get("1", 0)) / 40 for s, c in counts.items()
    )
    assert np.allclose(rs.fit(rs.load(counts), "linear").rho, expected)
    with pytest.warns(rs.Notice, match="not a physical state"):
        rs.fit(rs.load({s: {"0": 9} for s in "XYZ"}), "linear")


def test_projection_is_the_example_of_smolin_gambetta_and_smith():
    projected = nearest_states(np.diag([3 / 5, 1 / 2, 7 / 20, 1 / 10, -11 / 20]))
    assert np.allclose(projected, np.diag([9 / 20, 7 / 20, 1 / 5, 0, 0]))


def poisson_data(seed, flux=300):
    rng, labels = np.random.default_rng(seed), words("HVDR", 2)
    weights, background = rng.uniform(0.3, 2, (2, 16, 1))
    means = (
        flux * weights * np.array([[chance(random_rho(2, seed, 2), x)] for x in labels])
        + 5 * background
    )
    measurement = projector_measurement(labels, weights=weights)
    return rs.Dataset(measurement, rng.poisson(means), "poisson", background=5 * background)


@pytest.mark.parametrize("model", ["multinomial", "poisson"])
def test_the_maximum_and_its_certificate_agree_with_a_convex_solver(model):
    cp = pytest.importorskip("cvxpy")
    data = poisson_data(1) if model == "poisson" else rs.load(pauli_counts(random_rho(2, 1, 1), 50))
    sigma = cp.Variable((4, 4), hermitian=True)
    operators = data.measurement.adjoint(np.eye(data.table.size).reshape(-1, *data.table.shape))
    means = cp.hstack([cp.real(cp.trace(operator @ sigma)) for operator in operators])
    counts, rules = data.table.ravel(), [sigma >> 0]
    if model == "poisson":
        means = 300 * means + data.background.ravel()
        objective = counts @ cp.log(means) - cp.sum(means)
    else:
        objective, rules = (
            counts[counts > 0] @ cp.log(means[counts > 0]),
            [*rules, cp.real(cp.trace(sigma)) == 1],
        )
    best = cp.Problem(cp.Maximize(objective), rules).solve(solver="CLARABEL")
    assert rs.fit(data).log_likelihood == pytest.approx(best, abs=2e-3)
    for iterations in (1, 3, 6):
        early = maximise(data, data.table[None], iterations=iterations)
        reached = likelihood.log_likelihood(data, data.table[None], early.rho, early.flux)
        assert not early.converged[0]
        assert 0 < best - reached[0] <= early.gap[0]


def test_a_certificate_out_of_reach_is_reported():
    with pytest.warns(rs.Notice, match="not certified"):
        estimate = rs.fit(poisson_data(2, 1e13), tolerance=1e-9)
    assert not estimate.converged


@pytest.mark.parametrize("rank", [1, 6, 32])
def test_blocked_low_rank_and_batched_paths_agree(rank, monkeypatch):
    data = rs.run("pauli", random_rho(5, rank, rank), shots=3000, seed=1)
    together = maximise(data, np.array([data.table] * 2))
    monkeypatch.setattr(likelihood, "SMALLEST", 100)
    monkeypatch.setattr(blocks, "_BLOCK", 300)
    monkeypatch.setattr("rhoscope.core.support.threads._cores", lambda: 2)
    alone = rs.fit(data)
    assert alone.converged and together.converged.all()
    reached = likelihood.log_likelihood(data, data.table[None], together.rho[:1])[0]
    assert alone.log_likelihood == pytest.approx(reached, abs=0.02)
    means = np.maximum(data.measurement.forward(alone.rho), 1e-300)
    gap = np.linalg.eigvalsh(data.measurement.adjoint(data.table / means))[-1] - data.shots
    assert alone.gap == pytest.approx(gap, abs=1e-6)


def test_every_quantity_has_a_seeded_interval():
    rho, other = 0.8 * random_rho(2, 3, 1) + 0.05 * np.eye(4), random_ket(2, 4)
    data = rs.load(pauli_counts(rho, 5000))
    estimate, exact = rs.fit(data, seed=1), rs.Estimate(rho, "mle", data)

    def figures(e):
        named = [
            e.fidelity(other),
            e.trace_distance(other),
            e.purity(),
            e.entropy(),
            e.concurrence(),
        ]
        return [
            *named,
            e.log_negativity(),
            *e.element(0, 3),
            e.interval(lambda r: np.linalg.eigvalsh(r)[-1]),
        ]

    for interval, true in zip(figures(estimate), figures(exact), strict=True):
        assert 0 < interval.high - interval.low < 0.1
        assert abs(interval.value - true.value) < interval.high - interval.low
    assert figures(rs.fit(data, seed=1)) == figures(estimate) != figures(rs.fit(data, seed=2))


def test_interval_width_matches_the_binomial_closed_form():
    data = rs.load({"X": [5000, 5000], "Y": [5000, 5000], "Z": [7000, 3000]})
    interval = rs.fit(data, seed=1, resamples=2000).element(0, 0)[0]
    assert interval.high - interval.low == pytest.approx(
        2 * 1.96 * np.sqrt(0.21 / 10_000), rel=0.06
    )


def test_fidelity_intervals_cover_near_the_boundary():
    ket = random_ket(2, 1)
    rho = 0.98 * np.outer(ket, ket.conj()) + 0.005 * np.eye(4)
    intervals = [
        rs.fit(rs.run("pauli", rho, seed=s), seed=s, resamples=40).fidelity(ket) for s in range(60)
    ]
    assert sum(f.low <= 0.985 <= f.high for f in intervals) >= 53


def test_an_incomplete_set_is_fitted_and_flagged():
    data = rs.load(pauli_counts(random_rho(2, 1), 500, settings=words("XZ", 2)))
    for estimator in ("linear", "mle"):
        with pytest.warns(rs.Notice, match="9 of 16 parameters.*XY, YX, YY, YZ, ZY"):
            assert rs.fit(data, estimator).determined == 9


def test_shadows_are_unbiased():
    rho = random_rho(2, 5)
    data = rs.run(rs.Shadows(200_000, seed=1), rho, shots=1, seed=1)
    assert data.shots == 200_000
    assert np.abs(rs.fit(data, "shadow").rho - rho).max() < 0.01
