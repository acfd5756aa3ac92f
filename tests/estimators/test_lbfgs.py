"""The parts of the L-BFGS optimiser."""

import numpy as np
import pytest
from helpers import random_ket, random_rho
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_sylvester

import rhoscope as rs
from rhoscope.core.metrics import entropy, fidelity
from rhoscope.estimators.point import batched_mle, lbfgs, two_sided
from rhoscope.estimators.point.lbfgs_memory import Memory
from rhoscope.estimators.point.mle import mle_replicates, mle_states


def bfgs_direction(pairs, metric, gradient):
    step, change = pairs[-1]
    inverse = metric * (step @ change) / (change @ metric @ change)
    for step, change in pairs:
        transform = np.eye(len(gradient)) - np.outer(step, change) / (step @ change)
        inverse = transform @ inverse @ transform.T + np.outer(step, step) / (step @ change)
    return -inverse @ gradient


@given(st.integers(0, 10**6), st.lists(st.booleans(), max_size=9), st.booleans())
def test_the_memory_gives_the_direction_of_bfgs(seed, convex, rotated):
    rng = np.random.default_rng(seed)
    hessian, metric = (a @ a.T + np.eye(7) for a in rng.normal(size=(2, 7, 7)))
    memory, pairs = Memory(1, 4, 7, np.float64), []
    for rises in [*convex, True]:
        step = rng.normal(size=7)
        change = (1 if rises else -1) * hessian @ step
        memory.add(step[None], change[None], np.array([step @ change]))
        pairs.append((step, change))
    pairs = [(step, change) for step, change in pairs[-4:] if step @ change > 0]
    if rotated:
        transform = np.linalg.qr(rng.normal(size=(7, 7)))[0]
        memory.carry_over(lambda rows: rows @ transform)
        pairs = [(step @ transform, change @ transform) for step, change in pairs]
    gradient = rng.normal(size=7)
    ours = memory.direction(gradient[None], lambda rows: rows @ metric, 1.0)[0]
    assert ours == pytest.approx(bfgs_direction(pairs, metric, gradient), rel=1e-8, abs=1e-10)


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_the_two_sided_metric_solves_a_sylvester_equation(seed, rank):
    rng = np.random.default_rng(seed)
    old, factor, gradient = rng.normal(size=(3, 8, rank)) + 1j * rng.normal(size=(3, 8, rank))
    slack = random_rho(3, seed, rank=5)
    metric = two_sided.TwoSidedMetric(np.eye(8) - slack, old)
    metric.follow(factor)
    left = slack + two_sided._LEAST_CURVATURE / 8 * np.eye(8)
    expected = solve_sylvester(left, factor.conj().T @ factor, gradient)
    assert np.abs(metric(gradient) - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(("noise", "suited"), [(0, False), (0.001, False), (0.1, True), (1, True)])
def test_states_without_a_noise_floor_keep_the_usual_metric(rank, noise, suited):
    rho = (1 - noise) * random_rho(5, 1, rank=rank) + noise * np.eye(32) / 32
    weights, vectors = np.linalg.eigh(rho)
    assert two_sided.has_noise_floor(vectors * np.sqrt(np.abs(weights))) == suited


def test_a_large_fit_ends_in_fewer_steps_with_the_two_sided_metric(monkeypatch):
    ket = random_ket(8, 1)
    rho = 0.7 * np.outer(ket, ket.conj()) + 0.3 * np.eye(256) / 256
    data = rs.run("pauli", rho, shots=300, seed=1)
    step, exact_steps = lbfgs._Optimiser.step, []

    def counted(state):
        exact_steps.append(not state.likelihood.single_precision)
        step(state)

    monkeypatch.setattr(lbfgs._Optimiser, "step", counted)
    fitted = rs.fit(data).rho
    r_operator = data.measurement.adjoint(data.table / data.measurement.forward(fitted))
    assert np.linalg.eigvalsh(r_operator)[-1] - data.shots < 1
    fewer = sum(exact_steps)
    exact_steps.clear()
    monkeypatch.setattr(lbfgs, "_TWO_SIDED", np.inf)
    rs.fit(data)
    assert fewer < 0.8 * sum(exact_steps)


def test_quick_replicates_lie_well_within_the_noise_of_certified_ones():
    ket = random_ket(6, 1)
    rho = 0.9 * np.outer(ket, ket.conj()) + 0.1 * np.eye(64) / 64
    data = rs.run("pauli", rho, shots=100, seed=1)
    tables = data.simulate(rho, 6, seed=2)
    quick, exact = mle_replicates(data, tables), mle_states(data, tables)
    for figure in (lambda states: fidelity(states, ket), entropy):
        assert np.abs(figure(quick) - figure(exact)).max() < 0.25 * figure(exact).std()


@pytest.mark.parametrize("protocol", [rs.Pauli(), rs.Threshold(0, projectors_only=True)])
def test_several_experiments_are_fitted_as_each_is_alone(protocol):
    experiments = [
        rs.run(protocol, random_rho(2, seed, rank), shots=shots, seed=seed)
        for seed, (rank, shots) in enumerate([(1, 5), (2, 300), (4, 20_000)])
    ]
    experiments[1] = rs.corrected(experiments[1], "qwp:0:8")
    together = batched_mle.maximise_each(experiments)
    assert batched_mle._can_share(experiments) and together.converged.all()
    for data, rho, flux in zip(experiments, together.rho, together.flux, strict=True):
        alone = rs.fit(data)
        assert np.abs(rho - alone.rho).max() < 1e-3
        assert flux == pytest.approx(alone.flux or data.totals.sum(), rel=1e-3)
