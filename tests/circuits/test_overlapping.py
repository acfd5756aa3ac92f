import itertools

import numpy as np
import pytest
from helpers import random_ket
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, partial_trace

import rhoscope as rs
from rhoscope.circuits.covering import uncovered, verified
from rhoscope.emulation.lookup import find_device


def covers(settings, subsets):
    size = len(subsets[0])
    return all(
        len({tuple(s[-1 - q] for q in subset) for s in settings}) == 3**size for subset in subsets
    )


@pytest.mark.parametrize(
    ("locality", "sizes"),
    [
        (2, {2: 9, 3: 9, 4: 9, 5: 11, 6: 12, 7: 12, 8: 13, 9: 13, 10: 14, 20: 17, 50: 22, 156: 27}),
        (3, {3: 27, 4: 27, 6: 33, 20: 66, 40: 130}),
    ],
)
def test_default_designs_are_small_and_cover(locality, sizes):
    for qubits, most in sizes.items():
        settings = rs.plan(rs.Overlapping(locality), qubits)
        assert len(settings) <= most
        assert covers(settings, list(itertools.combinations(range(qubits), locality)))


@given(st.integers(2, 400), st.sampled_from([2, 3]))
def test_every_width_has_a_design(qubits, locality):
    qubits = qubits if locality == 2 else 3 + qubits // 3
    settings = rs.plan(rs.Overlapping(locality), qubits)
    rng = np.random.default_rng(qubits)
    assert covers(settings, [rng.choice(qubits, locality, replace=False) for _ in range(200)])


def test_the_published_scheme():
    assert [len(rs.plan(rs.Overlapping(design="halving"), n)) for n in (4, 6, 50)] == [15, 21, 39]


def test_a_damaged_array_is_caught():
    for locality in (2, 3):
        array = rs.Overlapping(locality).settings(4).copy()
        array[0, 0] = (array[0, 0] + 1) % 3
        assert uncovered(array, locality) == 3
        with pytest.raises(rs.RhoscopeError, match="damaged"):
            verified(array, locality)


def test_a_coupling_map_needs_nine_settings():
    pairs = find_device("fake:fez").couplings
    settings = rs.plan(rs.Overlapping(subsets=pairs), 156)
    assert len(settings) == 9
    assert covers(settings, pairs)
    data = rs.run(rs.Overlapping(subsets="coupling"), "ghz:5", "fake:manila", seed=1)
    assert (data.settings, len(rs.fit_marginals(data))) == (9, 4)


@pytest.mark.parametrize("protocol", [rs.Overlapping(), rs.Overlapping(3), rs.Pauli()], ids=repr)
def test_marginals_of_a_random_state_match_partial_trace(protocol):
    ket = random_ket(5, 7)
    marginals = rs.fit_marginals(rs.run(protocol, ket, shots=50_000, seed=1))
    assert len(marginals) == 10
    for qubits, estimate in marginals.items():
        expected = partial_trace(Statevector(ket), [q for q in range(5) if q not in qubits])
        assert np.abs(estimate.rho - expected.data).max() < 0.007


@pytest.mark.parametrize("fast", [None, False])
def test_wide_clifford_state(fast):
    circuit = rs.prepare("cluster:30").circuit.copy()
    circuit.cz(1, 2)  # Qubits 0 and 1 are now a pure entangled pair.
    circuit.s(0)
    circuit.x(1)
    data = rs.run("overlapping", circuit, shots=200, seed=1, fast=fast)
    marginals = rs.fit_marginals(data)
    assert np.abs(marginals.rho - rs.prepare(circuit).marginals(list(marginals))).max() < 0.12
    pair = Statevector.from_label("++").data * [1, 1, 1, -1] * [1, 1j, 1, 1j]
    assert marginals[0, 1].fidelity(pair[[2, 3, 0, 1]]).value > 0.97


def test_wide_state_on_matrix_products():
    data = rs.run(rs.Overlapping(subsets=[(0, 23), (5, 6)]), "w:24", shots=300, seed=1)
    expected = np.zeros((4, 4))
    expected[0, 0], expected[1:3, 1:3] = 22 / 24, 1 / 24
    assert np.abs(rs.fit_marginals(data).rho - expected).max() < 0.06
    assert np.allclose(rs.prepare("w:24").marginals([(0, 23)]), expected)
