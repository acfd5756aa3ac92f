import numpy as np
import pytest
from helpers import chance, pauli_counts, random_ket, random_rho, words
from scipy.stats import chi2

import rhoscope as rs


def test_what_was_not_measured_is_free():
    found = rs.fidelity_range(rs.fit(rs.load({"ZZ": {"00": 50_000, "11": 50_000}})), "bell")
    assert (found.low, found.high) == pytest.approx((0, 1), abs=2e-3)


@pytest.mark.parametrize("settings", [words("XYZ", 2), words("XZ", 2), ["ZZ", "XX", "XY"]], ids=len)
def test_the_range_matches_a_convex_solver_from_outside(settings):
    cp = pytest.importorskip("cvxpy")
    ket = random_ket(2, 2)
    data = rs.load(
        pauli_counts(0.9 * np.outer(ket, ket.conj()) + np.eye(4) / 40, 300, settings=settings)
    )
    estimate, rho = rs.fit(data), cp.Variable((4, 4), hermitian=True)
    operators = data.measurement.adjoint(np.eye(data.table.size).reshape(-1, *data.table.shape))
    value = data.table.ravel() @ cp.log(cp.hstack([cp.real(cp.trace(e @ rho)) for e in operators]))
    floor = estimate.log_likelihood - chi2.ppf(0.95, estimate.determined - 1) / 2
    rules, overlap = (
        [rho >> 0, cp.real(cp.trace(rho)) == 1, value >= floor],
        cp.real(ket.conj() @ rho @ ket),
    )
    low, high = (
        cp.Problem(goal(overlap), rules).solve(solver="CLARABEL")
        for goal in (cp.Minimize, cp.Maximize)
    )
    found = rs.fidelity_range(estimate, ket)
    assert low - 0.005 < found.low <= low + 1e-5
    assert high - 1e-5 <= found.high < high + 0.005


def test_poisson_data_and_a_mixed_target():
    rho, rng = random_rho(2, 1), np.random.default_rng(1)
    full, part = (
        rs.fit(rs.load({x: int(rng.poisson(1e5 * chance(rho, x))) for x in words(letters, 2)}))
        for letters in ("HVDR", "HVD")
    )
    tight, loose = rs.fidelity_range(full, rho), rs.fidelity_range(part, rho)
    assert loose.low < 0.8 < 0.9 < tight.low
    assert min(tight.high, loose.high) > 0.999
