import numpy as np
import pytest
from helpers import pauli_counts, random_rho

import rhoscope as rs
from rhoscope.core import metrics


@pytest.mark.parametrize("mitigate", [False, True])
def test_the_batch_equals_single_fits(mitigate):
    data = rs.run("overlapping", "w:4", "fake:manila", seed=1, mitigate=mitigate)
    marginals = rs.fit_marginals(data, seed=1)
    widths = np.ptp(marginals.intervals(metrics.purity)[:, 1:], axis=1)
    for (qubits, estimate), width in zip(marginals.items(), widths, strict=True):
        single = rs.fit(data.marginal(qubits), seed=1)
        assert np.abs(estimate.rho - single.rho).max() < 1e-4
        assert width == pytest.approx(single.purity().high - single.purity().low, rel=0.3)


def test_an_uncovered_marginal_is_flagged():
    with pytest.warns(rs.Notice, match="do not determine 3 of the marginals"):
        rs.fit_marginals(rs.load(pauli_counts(random_rho(3, 1), 100, settings=["XXX", "ZZZ"])))


def test_phases_are_fitted_and_invisible_ones_reported():
    def target(angles):
        d1, d2 = (np.array([1, np.exp(1j * angle)]) for angle in angles[:2])
        first = np.kron(np.kron(d1, [0, 1]), np.kron(d2, [0, 1]))
        second = np.kron(np.kron(d1 * [1, -1], [1, 0]), np.kron(d2 * [1, -1], [1, 0]))
        return (first + np.exp(1j * angles[2]) * second) / np.sqrt(8)

    truth = np.radians([175, -21, 40])
    marginals = rs.fit_marginals(rs.run("overlapping", target(truth), shots=3000, seed=1), seed=1)
    first, second, hidden = rs.fit_phases(marginals, target, [3, 0, 0])
    assert (first.value, second.value) == pytest.approx(truth[:2], abs=0.04)
    assert 0.005 < first.high - first.low < 0.1
    assert (hidden.low, hidden.high) == (-np.inf, np.inf)
