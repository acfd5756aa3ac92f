"""Objects of Qiskit, QuTiP and pandas, in and out, checked by those libraries themselves."""

import math
import sys
from functools import reduce

import numpy as np
import pandas
import pytest
import qutip
from helpers import chance, lines, pauli_counts, random_circuit, random_ket, random_rho, words
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import quantum_info

import rhoscope as rs


def test_an_estimate_is_the_same_state_in_qiskit_and_qutip():
    left, right = random_ket(1, 1), random_ket(1, 2)
    product = qutip.tensor(qutip.Qobj(left), qutip.Qobj(right))
    estimate = rs.fit(rs.run("pauli", product, shots=5000, seed=1), resamples=0)
    qubit_0 = quantum_info.partial_trace(estimate.to_qiskit(), [1])
    assert quantum_info.state_fidelity(qubit_0, right) > 0.995
    assert qutip.fidelity(estimate.to_qutip().ptrace(1), qutip.Qobj(right)) > 0.995
    other = qutip.Qobj(random_ket(2, 3), dims=product.dims)
    for target in (other, other.dag(), other.proj()):
        wanted = qutip.expect(other.proj(), estimate.to_qutip())
        assert estimate.fidelity(target).value == pytest.approx(wanted)
    observable = qutip.tensor(qutip.sigmay(), qutip.sigmax())
    assert estimate.expectation(observable).value == pytest.approx(
        qutip.expect(observable, estimate.to_qutip())
    )
    with pytest.raises(rs.RhoscopeError, match="not a state"):
        estimate.fidelity(qutip.to_super(qutip.sigmax()))


def test_a_process_acts_alike_in_qutip_and_takes_its_gates_as_targets():
    circuit, rho = random_circuit(2, 1), random_rho(2, 2)
    estimate = rs.fit(rs.run("process", circuit, shots=300, seed=1), resamples=0)
    dims = [[2, 2], [2, 2]]
    evolved = quantum_info.DensityMatrix(rho).evolve(estimate.to_qiskit()).data
    assert np.allclose(estimate.to_qutip()(qutip.Qobj(rho, dims=dims)).full(), evolved)
    unitary = qutip.Qobj(quantum_info.Operator(circuit).data, dims=dims)
    for target in (unitary, qutip.to_super(unitary)):
        assert estimate.fidelity(target).value == pytest.approx(estimate.fidelity(circuit).value)


def test_without_qutip_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(rs.RhoscopeError, match="pip install qutip"):
        rs.fit(rs.load(pauli_counts(random_rho(1, 1), 10))).to_qutip()


RHO = random_rho(2, 5)
PROJECTIONS = [(label, round(1e4 * chance(RHO, label))) for label in words("HVDR", 2)]
OUTCOMES = [(s, k, n) for s, row in pauli_counts(RHO, 500).items() for k, n in row.items()]
TABLES = {
    "projections": lines("projection,counts", PROJECTIONS),
    "outcomes": lines("setting,outcome,counts", OUTCOMES),
    "matrix": lines(",H,V,D,R", [(a, *(dict(PROJECTIONS)[a + b] for b in "HVDR")) for a in "HVDR"]),
    "timed": lines(
        "projection,counts,time",
        [(k, n * (1 + i % 2), 1.234 * (1 + i % 2)) for i, (k, n) in enumerate(PROJECTIONS)],
    ),
}


@pytest.mark.parametrize("index", [None, 0])
@pytest.mark.parametrize("name", TABLES)
def test_a_dataframe_is_read_as_its_file_is(name, index, tmp_path):
    (path := tmp_path / "a.csv").write_text(TABLES[name])
    frame = pandas.read_csv(path, index_col=0 if name == "matrix" else index)
    expected = rs.fit(rs.load(path, decimal="."), resamples=0).rho
    for variant in (frame, frame.sample(frac=1, random_state=1), frame.convert_dtypes()):
        assert np.allclose(rs.fit(rs.load(variant), resamples=0).rho, expected, atol=1e-4)
    assert np.allclose(expected, RHO, atol=0.06)


def test_a_dataframe_has_groups_and_its_faults_are_named():
    frame = pandas.DataFrame(
        [(day, *row) for day in (1, 2) for row in PROJECTIONS],
        columns=["day", "projection", "counts"],
    )
    assert list(rs.load_groups(frame.set_index(["day", "projection"]), by="day")) == ["1", "2"]
    with pytest.raises(rs.RhoscopeError, match=r"no header.*'a, b'"):
        rs.load(pandas.DataFrame({"a": [1], "b": [2]}))
    with pytest.raises(rs.RhoscopeError, match="counts"):
        rs.load(frame[:16].assign(counts=[np.nan, *range(15)]))


@given(st.integers(0, 10**6), st.sampled_from([(2,), (2, 2), (3,), (3, 3), (4,)]))
@settings(max_examples=10)
def test_random_kets_and_their_counts_give_the_state_in_every_form(seed, dims):
    dim, rng = math.prod(dims), np.random.default_rng(seed)
    rho = quantum_info.random_density_matrix(dim, seed=seed).data
    factors = rng.normal(size=(2 * dim**2, len(dims), dims[0], 2)).view(complex)[..., 0]
    kets = np.array([reduce(np.kron, each) for each in factors])
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    times = rng.integers(1, 4, len(kets))
    means = 1e8 * np.einsum("ki,ij,kj->k", kets.conj(), rho, kets).real
    counts = means.round()
    for form in (
        {"kets": kets, "counts": counts},
        {"kets": factors, "counts": (means * times).round(), "times": times},
        {"kets": [qutip.Qobj(ket).dag() for ket in kets], "counts": list(counts)},
        {"kets": [quantum_info.Statevector(ket) for ket in kets], "counts": counts},
        {"kets": [[str(x) for x in ket] for ket in kets.tolist()], "counts": counts},
        {tuple(ket): count for ket, count in zip(kets, counts, strict=True)},
    ):
        data = rs.load(form)
        assert np.allclose(rs.fit(data, "linear", resamples=0).rho, rho, atol=1e-4)
        assert data.measurement.dims in ([dims, (9,)] if dims == (3, 3) else [dims])


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"kets": [[1, 0], [1]], "counts": [1, 2]}, "of one length"),
        ({"kets": [[1, 0], [0, 0]], "counts": [1, 2]}, "ket 2 is zero"),
        ({"kets": [[1, 0], [0, 1]], "counts": [1]}, "each of the 2 kets"),
        ({"kets": [[1, 0], [0, 1]]}, "each of the 2 kets"),
        ({"kets": [[1, 0], [0, 1]], "counts": [0.3, 0.7]}, "not whole"),
        ({"kets": [[1, 0]], "counts": [1], "efficiency": [1]}, "'efficiency'"),
        ({"kets": [qutip.sigmax()], "counts": [1]}, "is an operator"),
    ],
)
def test_bad_kets_are_refused_with_the_cause(form, message):
    with pytest.raises(rs.RhoscopeError, match=message):
        rs.load(form)
