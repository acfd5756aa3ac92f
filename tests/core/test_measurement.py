from functools import reduce

import numpy as np
import pytest
from helpers import pauli_probabilities, random_rho, words
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_density_matrix

import rhoscope as rs
from rhoscope.core.povm.pauli import pauli_measurement, projector_measurement
from rhoscope.core.povm.rank import completing_settings, rank


def random_measurement(seed):
    """Qudits, lossy POVMs, repeated or missing settings, weights and crosstalk."""
    rng = np.random.default_rng(seed)
    sites = []
    for _ in range(rng.integers(1, 4)):
        bases, outcomes, dim = rng.integers(1, 4), rng.integers(1, 4), rng.integers(2, 4)
        factors = rng.normal(size=(bases, outcomes, dim, 2 * dim)).view(complex)
        sites.append(rs.Site(tuple("abc"[:bases]), factors @ factors.conj().swapaxes(2, 3)))
    grid = np.array(list(np.ndindex(*(len(site.names) for site in sites))))
    rows = rng.choice(len(grid), rng.integers(1, len(grid) + 1), replace=bool(seed % 2))
    outcomes = np.prod([site.outcomes for site in sites])
    weights = rng.random((len(rows), outcomes)) if seed % 3 else None
    response = rng.random((outcomes, outcomes)) if seed % 5 == 0 else None
    return rs.Measurement(sites, grid[rows], weights, response)


def dense_operators(measurement):
    operators = []
    for setting in measurement.settings:
        local = [
            site.operators[basis] for site, basis in zip(measurement.sites, setting, strict=True)
        ]
        operators.append(reduce(lambda a, b: [np.kron(x, y) for x in a for y in b], local))
    operators = np.array(operators)
    if measurement.response is not None:
        operators = np.einsum("kl,slij->skij", measurement.response, operators)
    return (
        operators
        if measurement.weights is None
        else operators * measurement.weights[..., None, None]
    )


@given(st.integers(0, 10**6))
def test_forward_adjoint_and_rank_match_dense_operators(seed):
    measurement = random_measurement(seed)
    operators = dense_operators(measurement)
    states = np.array([random_density_matrix(measurement.dim, seed=seed + k).data for k in (0, 1)])
    tables = np.random.default_rng(seed).normal(size=(2, *measurement.shape))
    assert np.allclose(measurement.forward(states), np.einsum("skij,bji->bsk", operators, states))
    assert np.allclose(measurement.adjoint(tables), np.einsum("skij,bsk->bij", operators, tables))
    assert rank(measurement) == np.linalg.matrix_rank(operators.reshape(-1, measurement.dim**2))


def test_pauli_probabilities_match_qiskit():
    rho, settings = random_rho(3, 1), words("XYZ", 3)
    expected = [pauli_probabilities(rho, setting) for setting in settings]
    assert np.allclose(pauli_measurement(settings).forward(rho), expected)


@given(st.sets(st.sampled_from(words("XYZ", 3)), min_size=1))
def test_rank_of_pauli_subsets_and_their_completion(settings):
    measurement = pauli_measurement(sorted(settings))
    assert rank(measurement) == np.linalg.matrix_rank(dense_operators(measurement).reshape(-1, 64))
    assert rank(pauli_measurement([*settings, *completing_settings(measurement)])) == 64


def test_projectors_are_completed_with_as_few_as_are_missing():
    given_ones = words("HVD", 2)
    added = completing_settings(projector_measurement(given_ones))
    assert len(added) == 7
    assert rank(projector_measurement([*given_ones, *added])) == 16


def test_povm_elements_must_be_positive():
    with pytest.raises(rs.RhoscopeError, match="not positive"):
        rs.Site(("a",), np.diag([1.0, -1]).reshape(1, 1, 2, 2))
