import numpy as np
import pytest
from helpers import random_ket
from hypothesis import given
from hypothesis import strategies as st

import rhoscope as rs
from rhoscope.circuits.selection import kept_pairs, pair_projectors, select
from rhoscope.circuits.threshold import diagonal_projectors
from rhoscope.core.povm.pauli import pauli_measurement, projector_measurement


def populations(name):
    return np.abs(rs.prepare(name).ideal) ** 2


def test_published_projectors():
    two = {
        (0, 1): "HD HR",
        (0, 2): "DH RH",
        (0, 3): "DD DR",
        (1, 2): "RR RD",
        (1, 3): "DV RV",
        (2, 3): "VD VR",
    }
    three = {(0, 7): "DDD DDR", (1, 2): "HRR HRD", (2, 5): "RRD RRR", (3, 4): "RDR RDD"}
    for width, table in ((2, two), (3, three)):
        assert {pair: " ".join(pair_projectors(*pair, width)) for pair in table} == table


@pytest.mark.parametrize(
    ("family", "projectors", "settings"),
    [
        ("ghz", [6, 10, 18, 34, 66, 130], [3] * 6),
        ("w", [6, 14, 28, 52, 94, 170], [3, 7, 13, 21, 31, 43]),
    ],
)
def test_published_counts(family, projectors, settings):
    diagonals = [populations(f"{family}:{n}") for n in range(2, 8)]
    single, shared = rs.Threshold(projectors_only=True), rs.Threshold()
    assert [len(p) + len(single.selection(p).labels) for p in diagonals] == projectors
    assert [1 + len(shared.selection(p).labels) for p in diagonals] == settings


@pytest.mark.parametrize(("projectors_only", "settings"), [(False, 27), (True, 64)])
def test_threshold_zero_is_full_tomography(projectors_only, settings):
    ket = random_ket(3, 1)
    estimate = rs.fit(rs.run(rs.Threshold(0, projectors_only), ket, shots=10**6, seed=1))
    assert (estimate.data.settings, estimate.determined) == (settings, 64)
    assert np.abs(estimate.rho - np.outer(ket, ket.conj())).max() < 0.01


def undetermined_parameters(diagonal, labels, projectors_only):
    """By brute force: the kept elements less the rank of the map from them to probabilities."""
    size, qubits = len(diagonal), len(diagonal).bit_length() - 1
    basis = [np.diag(row).astype(complex) for row in np.eye(size)]
    for i, j in kept_pairs(diagonal, 1e-3):
        for phase in (1, 1j):
            basis.append(np.zeros((size, size), complex))
            basis[-1][i, j], basis[-1][j, i] = phase, np.conj(phase)
    if projectors_only:
        measurement = projector_measurement([*diagonal_projectors(qubits), *labels])
    else:
        measurement = pauli_measurement(["Z" * qubits, *labels])
    return len(basis) - np.linalg.matrix_rank(
        measurement.forward(np.array(basis)).reshape(len(basis), -1)
    )


@pytest.mark.parametrize("projectors_only", [False, True])
def test_the_ambiguous_support_is_caught_and_repaired(projectors_only):
    diagonal = np.zeros(16)
    diagonal[[0b0000, 0b0101, 0b1010, 0b1111]] = 0.25
    selection = select(diagonal, 0.01, projectors_only=projectors_only)
    published = selection.labels[: -len(selection.repairs)]
    assert 16 + len(selection.projectors) == 28
    assert undetermined_parameters(diagonal, published, projectors_only) > 0
    assert undetermined_parameters(diagonal, selection.labels, projectors_only) == 0


@given(st.sets(st.integers(0, 31), min_size=2, max_size=8), st.booleans())
def test_every_sparse_support_is_determined(support, projectors_only):
    diagonal = np.zeros(32)
    diagonal[list(support)] = 1 / len(support)
    selection = select(diagonal, 0.01, projectors_only=projectors_only)
    assert undetermined_parameters(diagonal, selection.labels, projectors_only) == 0
    published = selection.labels[: len(selection.labels) - len(selection.repairs)]
    assert len(selection.repairs) <= undetermined_parameters(diagonal, published, projectors_only)


def test_a_basis_state_and_a_flat_diagonal():
    assert rs.run("threshold", "product:HVH", seed=1).settings == 1
    assert len(rs.plan("threshold", 2, rs.load({"ZZ": [5, 5, 5, 5]}))) == 8
    assert rs.fit(rs.run("threshold", "product:DR", seed=1)).fidelity("product:DR").value > 0.99


def test_w7():
    assert (
        rs.fit(rs.run("threshold", "w:7", shots=10_000, seed=1), resamples=0).fidelity("w:7").value
        > 0.995
    )


@pytest.mark.parametrize(("qubits", "authors"), [(4, 0.969), (5, 0.959), (6, 0.937), (7, 0.922)])
def test_projectors_only_matches_the_authors(qubits, authors):
    state, protocol = f"w:{qubits}", rs.Threshold(projectors_only=True)
    runs = (rs.run(protocol, state, shots=10_000, seed=seed) for seed in range(5))
    assert (
        np.median([rs.fit(data, resamples=0).fidelity(state).value for data in runs])
        > authors - 0.01
    )


def test_single_projectors_give_no_large_coherence_to_nearly_empty_levels():
    data = rs.run(rs.Threshold(projectors_only=True), "werner:0.92", shots=10**5, seed=1)
    assert data.settings == 6
    assert rs.fit(data, resamples=0).fidelity("bell").value > 0.85


def test_a_budget_raises_the_threshold():
    free, capped = (rs.run(rs.Threshold(budget=b), "random:3", seed=1).settings for b in (None, 9))
    assert 5 <= capped <= 9 < free
    with pytest.raises(rs.RhoscopeError, match="at least 8"):
        rs.run(rs.Threshold(projectors_only=True, budget=5), "ghz:3")
