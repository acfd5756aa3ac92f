import numpy as np
import pytest
from helpers import random_ket, random_rho
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

import rhoscope as rs
from rhoscope.core import metrics


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_metrics_match_qiskit(seed, rank):
    rho, other, ket = random_rho(2, seed, rank), random_rho(2, seed + 1), random_ket(2, seed)
    state = qi.DensityMatrix(rho)
    assert metrics.fidelity(rho, other) == pytest.approx(qi.state_fidelity(rho, other), abs=1e-6)
    assert metrics.fidelity(rho, ket) == pytest.approx(qi.state_fidelity(state, ket))
    assert metrics.purity(rho) == pytest.approx(qi.purity(rho).real)
    assert metrics.entropy(rho, np.e) == pytest.approx(qi.entropy(state, np.e), abs=1e-9)
    assert metrics.concurrence(rho) == pytest.approx(qi.concurrence(state), abs=1e-6)
    assert metrics.trace_distance(rho, other) == pytest.approx(
        np.linalg.norm(rho - other, "nuc") / 2
    )


@pytest.mark.parametrize("part", [[0], [2], [0, 1]])
def test_negativity_and_partial_trace_use_qiskit_order(part):
    state = qi.DensityMatrix(random_rho(3, 4, 2))
    expected = np.log2(2 * qi.negativity(state, part) + 1)
    assert metrics.log_negativity(state.data, (2, 2, 2), part) == pytest.approx(expected)
    rest = [qubit for qubit in range(3) if qubit not in part]
    assert np.allclose(metrics.reduced_state(state.data, part), qi.partial_trace(state, rest).data)


@pytest.mark.parametrize("state", [[1, 1], np.diag([1.5, -0.5]), np.ones((2, 3)), [np.nan, 1]])
def test_what_is_no_state_is_refused(state):
    with pytest.raises(rs.RhoscopeError):
        rs.prepare(state)
