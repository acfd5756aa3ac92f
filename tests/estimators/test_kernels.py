"""The quick paths of a fit, each against the plain formula."""

import numpy as np
import pytest
from helpers import random_rho
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli

import rhoscope as rs
from rhoscope.estimators import likelihood
from rhoscope.estimators.compiled.outcomes import logarithm
from rhoscope.estimators.compiled.paulis import PauliCoordinates
from rhoscope.estimators.likelihood_region import half_deviance, likelihood_region


@given(st.floats(1e-100, 2))
def test_the_logarithm_is_right_to_rounding(value):
    assert logarithm(value) == pytest.approx(np.log(value), rel=1e-15, abs=1e-16)


def test_compiled_coordinates_are_the_expectations_of_pauli_strings():
    rho, chart = random_rho(7, 1), PauliCoordinates(7)
    coordinates = chart.of(rho[None])
    for place in np.random.default_rng(0).integers(4**7, size=40):
        label = "".join("IXYZ"[int(digit)] for digit in np.base_repr(place, 4).zfill(7))
        mean = np.trace(Pauli(label).to_matrix() @ rho).real
        assert coordinates[0, place] * 2**3.5 == pytest.approx(mean, abs=1e-14)
    assert np.abs(chart.matrix(coordinates)[0] - rho).max() < 1e-15


@pytest.mark.parametrize("qubits", [6, 7, 8])
def test_the_likelihood_in_blocks_is_the_plain_sum(qubits):
    rng = np.random.default_rng(qubits)
    rho = random_rho(qubits, 2, rank=9)
    data = rs.run("pauli", rho, shots=50, seed=1)
    # Each qubit has its own readout, and some settings are missing.
    calibration = rng.integers(1, 90, (qubits, 2, 2)) + 1000 * np.eye(2, dtype=int)
    data = data.with_calibration(calibration).select(rng.permutation(3**qubits)[20:])
    means = data.measurement.forward(rho)
    gradient = data.measurement.adjoint(data.table / means) / data.shots
    ours = likelihood.Likelihood(data, data.table[None])
    assert ours.blocked
    value, r_operator = ours.log_terms(rho[None])
    assert value[0] == pytest.approx((data.table * np.log(means)).sum() / data.shots, rel=1e-13)
    whole = likelihood.log_likelihood(data, data.table[None], rho[None])
    assert whole[0] == pytest.approx((data.table * np.log(means)).sum(), rel=1e-13)
    assert np.abs(r_operator[0] - gradient).max() < 1e-12
    assert np.abs(ours.log_terms(rho[None].astype(np.complex64))[1][0] - gradient).max() < 1e-5
    mixed = np.eye(len(rho)) / len(rho)
    of_region = likelihood_region(data, rho, rng).half_deviance(mixed)
    assert of_region == pytest.approx(half_deviance(data.table, data.expected(mixed)), rel=1e-10)


def test_counts_too_large_for_the_compact_table_are_kept_whole():
    rho = random_rho(6, 3, rank=2)
    data = rs.run("pauli", rho, shots=10**7, seed=1)
    assert data.table.max() > 2**16
    value = likelihood.Likelihood(data, data.table[None]).log_terms(rho[None])[0][0]
    plain = (data.table * np.log(data.measurement.forward(rho))).sum() / data.shots
    assert value == pytest.approx(plain, rel=1e-13)


@pytest.mark.parametrize("protocol", ["pauli", "threshold-projectors", "adaptive"])
def test_listed_povm_elements_give_what_the_structured_map_does(protocol, monkeypatch):
    chosen = rs.Threshold(projectors_only=True) if "-" in protocol else protocol
    data = rs.run(chosen, random_rho(2, 5), seed=1)
    tables, rho = np.array([data.table] * 2), np.array([random_rho(2, 6), random_rho(2, 7)])
    assert likelihood.worth_listing(data.measurement)
    listed = likelihood.Likelihood(data, tables).evaluate(rho)
    monkeypatch.setattr(likelihood, "_FEW_ELEMENTS", 0)
    for ours, theirs in zip(listed, likelihood.Likelihood(data, tables).evaluate(rho), strict=True):
        assert np.abs(ours - theirs).max() < 1e-12
