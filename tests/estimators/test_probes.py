import numpy as np
import pytest
from helpers import random_rho
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli

import rhoscope as rs
from rhoscope.circuits.states.quantum_dot import quantum_dot_state
from rhoscope.core.metrics import purity
from rhoscope.estimators.checks.distance import distances
from rhoscope.estimators.checks.probes import misread
from rhoscope.estimators.point.linear import nearest_states

ROOT = np.sqrt(0.5)


@pytest.mark.parametrize(
    ("fault", "one", "two", "separable", "noisy_two", "noisy_three"),
    [("y-for-z:0", 0.75, 0.30, 0.30, 0.379, 0.185), ("swap-yz:0", None, 1 / 3, None, 1 / 3, 0.16)],
)
def test_least_purities(fault, one, two, separable, noisy_two, noisy_three):
    purities = [
        rs.least_purity(fault, 1),
        rs.least_purity(fault, 2),
        rs.least_purity(fault, 2, separable=True),
    ]
    assert purities == pytest.approx([one, two, separable], abs=3e-3)
    approximate = [rs.best_probe(fault, n).least_purity for n in (1, 2, 3)]
    assert approximate == pytest.approx([one, noisy_two, noisy_three], abs=1e-3)


def test_the_best_probe_as_a_circuit_reveals_its_fault():
    probe = rs.best_probe("swap-yz:1", 2)
    estimate = rs.fit(
        rs.run("pauli", probe.circuit, shots=10**6, seed=1, faults=["swap-yz:1"]), "linear"
    )
    assert np.linalg.eigvalsh(estimate.rho)[0] == pytest.approx(probe.eigenvalue, abs=0.003)
    assert probe.eigenvalue == pytest.approx(-0.5)


@given(st.integers(0, 10**6))
def test_conditions_equal_the_published_polynomials(seed):
    rho = 1.5 * random_rho(2, seed) - np.eye(4) / 8
    r = np.array([[np.trace(rho @ Pauli(a + b).to_matrix()).real for b in "IXYZ"] for a in "IXYZ"])
    u, v, big, size = r[1:, 0], r[0, 1:], r[1:, 1:], (r**2).sum()
    cofactor, mixed = np.linalg.det(big) * np.linalg.inv(big).T, u @ big @ v - np.linalg.det(big)
    squares = (
        (u @ u) * (v @ v) + ((u @ big) ** 2).sum() + ((big @ v) ** 2).sum() + (cofactor**2).sum()
    )
    third = -8 * mixed - (size - 2) ** 2 - 8 * u @ cofactor @ v + 4 * squares
    assert rs.positivity_conditions(rho) == pytest.approx((size - 4, size - 2 - 2 * mixed, third))


def test_table_one():
    true = (np.eye(2) + np.sqrt(0.4) * Pauli("Y").to_matrix()) / 2
    wrong = misread(true, rs.Fault("y-for-z"))
    assert 2 * rs.positivity_conditions(wrong)[0] == pytest.approx(-0.20)
    rows = [
        (true, (-1.480, -0.120, -0.014)),
        (wrong, (-0.760, -0.040, -0.002)),
        (np.diag([1, 0]), (-0.4, 0, 0)),
    ]
    for other, published in rows:
        assert rs.positivity_conditions(np.kron(wrong, other)) == pytest.approx(published, abs=6e-4)


@pytest.mark.parametrize(
    ("fault", "axes"),
    [
        ("qwp:0:0", np.eye(3)),
        ("fast-axis:0", np.diag([1, -1, 1])),
        ("plates-exchanged:0", [[0.5, -ROOT, 0.5], [0, 0, -1], [0, 0, 1]]),
        ("plates-reordered:0", [[0, 1, 0], [0, -1, 0], [0, 0, 1]]),
        ("qwp-z:0:45", [[1, 0, 0], [0, 1, 0], [0, 1, 0]]),
    ],
)
def test_wave_plate_faults(fault, axes):
    assert np.allclose(rs.Fault.parse(fault).matrix, axes)


def test_the_quantum_dot_and_its_distances():
    assert [purity(quantum_dot_state(s)) for s in (0.6, 7.9, 13.9)] == pytest.approx(
        [0.917, 0.672, 0.565], abs=1e-3
    )
    assert purity(quantum_dot_state(0, fraction=0.02, lifetime=150)) == pytest.approx(
        0.25, abs=1e-3
    )
    linear = np.array(
        [misread(quantum_dot_state(0.6), rs.Fault("qwp", 1, a)) for a in (5, 10, 30, 90)]
    )
    norms = np.linalg.norm(linear - nearest_states(linear), axis=(1, 2))
    assert norms == pytest.approx([0.086, 0.180, 0.395, 0.528], abs=1e-3)


def test_the_bound_is_loose():
    data = rs.run("pauli", "dot", shots=400, seed=1)
    for offset, share in ((5, 0), (15, 0.74)):
        faulty = rs.corrected(data, f"qwp:1:{offset}").simulate(
            quantum_dot_state(0.6), 2000, seed=1
        )
        assert np.mean(distances(data, faulty) >= 0.25) == pytest.approx(
            share, abs=0.04 * bool(share)
        )
    # Calibrated, as the check does, on a state at the boundary.
    clean = data.simulate(rs.prepare("werner:1").ideal, 4000, seed=1)
    faulty = rs.corrected(data, "qwp:1:5").simulate(quantum_dot_state(0.6), 4000, seed=2)
    caught = np.mean(distances(data, faulty) > np.quantile(distances(data, clean), 0.95))
    assert caught == pytest.approx(0.92, abs=0.03)
