import numpy as np
import pytest
from helpers import chance, pauli_counts, random_ket, random_rho, words
from scipy.stats import chi2

import rhoscope as rs
from rhoscope.estimators.point.profile import Profile


def test_what_was_not_measured_is_free():
    interval = rs.fidelity_range(rs.fit(rs.load({"ZZ": {"00": 50_000, "11": 50_000}})), "bell")
    assert (interval.low, interval.high) == pytest.approx((0, 1), abs=2e-3)


@pytest.mark.parametrize("settings", [words("XYZ", 2), words("XZ", 2), ["ZZ", "XX", "XY"]], ids=len)
def test_the_range_matches_a_convex_solver_from_outside(settings):
    cp = pytest.importorskip("cvxpy")
    ket = random_ket(2, 2)
    data = rs.load(
        pauli_counts(0.9 * np.outer(ket, ket.conj()) + np.eye(4) / 40, 300, settings=settings)
    )
    estimate, rho = rs.fit(data, seed=1), cp.Variable((4, 4), hermitian=True)
    operators = data.measurement.adjoint(np.eye(data.table.size).reshape(-1, *data.table.shape))
    value = data.table.ravel() @ cp.log(cp.hstack([cp.real(cp.trace(e @ rho)) for e in operators]))
    floor = estimate.log_likelihood - chi2.ppf(0.95, 1) / 2
    rules, overlap = (
        [rho >> 0, cp.real(cp.trace(rho)) == 1, value >= floor],
        cp.real(ket.conj() @ rho @ ket),
    )
    low, high = (
        cp.Problem(goal(overlap), rules).solve(solver="CLARABEL")
        for goal in (cp.Minimize, cp.Maximize)
    )
    profile = Profile(data, chi2.ppf(0.95, 1) / 2)
    least, most = profile.fidelity(ket)
    assert low - 0.005 < least <= low + 1e-5
    assert high - 1e-5 <= most < high + 0.005
    assert profile.least_mean(3 * np.outer(ket, ket.conj()) - np.eye(4)) == pytest.approx(
        3 * low - 1, abs=0.015
    )
    interval = rs.fidelity_range(estimate, ket)
    assert interval.low <= least + 1e-9 and most - 1e-9 <= interval.high


def test_poisson_data_and_a_mixed_target():
    rho, rng = random_rho(2, 1), np.random.default_rng(1)
    full, part = (
        rs.fit(rs.load({x: int(rng.poisson(1e5 * chance(rho, x))) for x in words(alphabet, 2)}))
        for alphabet in ("HVDR", "HVD")
    )
    tight, loose = rs.fidelity_range(full, rho), rs.fidelity_range(part, rho)
    assert loose.low < 0.8 < 0.9 < tight.low
    assert min(tight.high, loose.high) > 0.999


def test_without_a_bootstrap_the_range_is_the_wider_one_of_the_likelihood_region():
    data = rs.run("threshold", "werner:0.9", seed=1)
    tight, wide = (rs.fidelity_range(rs.fit(data, seed=1, resamples=n), "bell") for n in (50, 0))
    assert wide.low < tight.low < 0.925 < tight.high < wide.high
