import dataclasses

import numpy as np
import pytest
from helpers import pauli_counts, random_rho

import rhoscope as rs
from rhoscope.core.data.counts import PackedCounts


def test_datasets_add_and_pool_their_settings():
    first = rs.load({"XZ": {"00": 3}, "ZZ": {"01": 2}})
    total = first + rs.load({"ZZ": {"01": 5, "10": 1}, "YY": {"11": 4}})
    assert total.measurement.labels == ("XZ", "ZZ", "YY")
    assert total.table.tolist() == [[3, 0, 0, 0], [0, 7, 1, 0], [0, 0, 0, 4]]


def test_a_repeated_projection_doubles_its_exposure():
    total = rs.load({"H": 100, "V": 100}) + rs.load({"H": 100})
    assert rs.fit(total).rho[0, 0].real == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: rs.load({"Z": {"0": 1}}), "number of qubits"),
        (lambda: rs.load({"HH": 1}), "counting model"),
        (lambda: rs.run("pauli", "w:2"), "state"),
        (lambda: rs.corrected(rs.run("pauli", "bell"), "qwp:0:3"), "operators"),
    ],
)
def test_unlike_datasets_refuse_to_add(other, cause):
    with pytest.raises(rs.RhoscopeError, match=cause):
        rs.run("pauli", "bell") + other()


def test_datasets_are_immutable_and_do_not_alias_their_input():
    counts = np.ones((3, 2), int)
    data = rs.Dataset(rs.load(counts).measurement, counts)
    counts[0, 0] = 9
    assert data.table[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.table[0, 0] = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.model = "poisson"


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_counts_are_located(bad):
    counts = np.ones((3, 2))
    counts[2, 1] = bad
    with pytest.raises(rs.RhoscopeError, match="setting 2, outcome 1"):
        rs.load(counts)


def test_packed_and_dense_counts_give_the_same_marginals():
    dense = rs.load(pauli_counts(random_rho(3, 0), 50))
    bits = (np.arange(8)[:, None] >> np.array([2, 1, 0]) & 1).astype(np.uint8)
    packed = rs.Dataset(dense.measurement, PackedCounts.pack([(bits, row) for row in dense.table]))
    for qubits in ([0], [2, 0], [1, 2]):
        assert (packed.marginal(qubits).table == dense.marginal(qubits).table).all()
    assert ((packed + packed).table == 2 * dense.table).all()


def test_projections_cannot_be_marginalised():
    with pytest.raises(rs.RhoscopeError, match="partial trace"):
        rs.load({"HH": 1, "HV": 2}).marginal([0])
