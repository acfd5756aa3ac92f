"""Objects of Qiskit, QuTiP and pandas, in and out, checked by those libraries themselves."""

import sys

import numpy as np
import pytest
import qutip
from helpers import pauli_counts, random_circuit, random_ket, random_rho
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
