import itertools

import numpy as np
import pytest
from helpers import random_ket, random_rho
from qiskit.quantum_info import Pauli, Statevector
from scipy.linalg import expm

import rhoscope as rs
from rhoscope.circuits.swap_test import coincidence_outcomes, hom_circuit
from rhoscope.core.metrics import density_matrix
from rhoscope.optics.hom_settings import HomSetting

STATES = {
    "pure": random_ket(1, 1),
    "internal": random_ket(2, 2),
    "external": random_rho(1, 3),
    "both": random_rho(2, 4, 2),
}


@pytest.mark.parametrize("form", ["ancilla", "bell"])
@pytest.mark.parametrize("kind", STATES)
def test_each_circuit_gives_the_overlap(kind, form):
    source, rho = rs.prepare(STATES[kind]), density_matrix(STATES[kind])
    idle = np.eye(len(rho) // 2)
    for label, pauli, degrees in [
        ("I", "I", 0),
        ("s1", "Z", 0),
        ("s2", "X", 0),
        ("s3", "Y", 0),
        ("s2@r1:+30", "X", 30),
    ]:
        whole = hom_circuit(source, HomSetting.parse(label), form, (1.0, 0.25))
        exact = Statevector(whole.circuit).probabilities(whole.qubits)
        rotation = np.kron(idle, expm(-0.5j * np.radians(degrees) * Pauli("Z").to_matrix()))
        rotated, flip = rotation @ rho @ rotation.conj().T, np.kron(idle, Pauli(pauli).to_matrix())
        expected = (1 - np.trace(rotated @ flip @ rotated @ flip).real) / 2
        assert exact[coincidence_outcomes(len(exact), form)].sum() == pytest.approx(
            expected, abs=1e-7
        )
        assert np.allclose(whole.ideal.diagonal(), exact, atol=1e-7)


def test_a_positive_rotation_about_s1_lowers_s2_when_the_product_is_positive():
    stokes = np.array([0, 0.6, 0.5])
    assert HomSetting.parse("s2@r1:+5").axis @ stokes < stokes[1]


def measure(stokes, kind, seed=1, backend="aer", protocol=None, **options):
    state = rs.photon(stokes, "internal" if kind == "internal" else "external")
    return rs.run(protocol or rs.HOM(), state, backend, shots=100_000, seed=seed, **options)


def error(estimate, stokes):
    estimated = [np.trace(estimate.rho @ Pauli(pauli).to_matrix()).real for pauli in "ZXY"]
    return np.linalg.norm(np.subtract(estimated, stokes))


@pytest.mark.parametrize("kind", ["pure", "internal", "external"])
def test_signed_vectors_in_octants_on_planes_and_on_axes(kind):
    rng = np.random.default_rng(5)
    for seed, signs in enumerate(itertools.product((1, 0, -1), repeat=3)):
        if any(signs):
            stokes = np.abs(rng.normal(size=3)) * signs
            stokes *= (1 if kind == "pure" else rng.uniform(0.2, 0.95)) / np.linalg.norm(stokes)
            assert error(rs.fit(measure(stokes, kind, seed)), stokes) < (
                0.05 if all(signs) else 0.12
            )


@pytest.mark.parametrize("form", ["ancilla", "bell"])
def test_signs_come_from_real_circuits(form):
    stokes = [-0.3, 0.5, -0.6]
    data = measure(stokes, "internal", protocol=rs.HOM(form), fast=False)
    assert error(rs.fit(data), stokes) < 0.03
    assert error(rs.fit(data, "linear"), stokes) < 0.05


@pytest.mark.parametrize("backend", ["aer", "fake:nairobi", "chip:published"])
def test_the_three_verdicts(backend):
    stokes, protocol = np.array([0.3, -0.3, 0.3]), rs.HOM("bell")
    kinds = [(stokes / np.linalg.norm(stokes), "pure"), (stokes, "internal"), (stokes, "external")]
    verdicts = [
        rs.fit(measure(*kind, backend=backend, protocol=protocol)).verdict for kind in kinds
    ]
    assert verdicts == ["pure", "internally entangled", "externally entangled or mixed"]


def test_the_verdict_holds_at_very_many_shots():
    state = rs.photon([-0.08, -0.1, -0.05], "internal")
    assert rs.fit(rs.run("hom", state, shots=10**8, seed=1)).verdict == "internally entangled"


def test_an_open_sign_is_reported_as_open_and_intervals_cover():
    estimate = rs.fit(measure([0, -0.6, 0.5], "external", seed=2))
    assert estimate.open_signs == ("s1",)
    for interval, true in zip(
        (*estimate.stokes, estimate.global_purity), (0, -0.6, 0.5, 0.805), strict=True
    ):
        assert interval.low < true < interval.high < interval.low + 0.03
    first_round = rs.fit(estimate.data.select(range(4)))
    assert first_round.open_signs == ("s1", "s2", "s3")


def test_mixed_other_degrees_of_freedom_follow_the_product_model():
    polarisation = rs.photon([0.5, -0.4, 0.3]).ideal
    estimate = rs.fit(
        rs.run("hom", np.kron(np.diag([0.8, 0.2]), polarisation), shots=10**6, seed=1)
    )
    assert error(estimate, [0.5, -0.4, 0.3]) < 0.01
    assert not estimate.notes


def test_mixed_and_internally_entangled_fits_neither_model():
    rho = 0.8 * density_matrix(rs.photon([0.2, 0.3, 0.1], "internal").ideal) + 0.05 * np.eye(4)
    data = rs.run("hom", rho, shots=100_000, seed=1)
    with pytest.warns(rs.Notice, match="neither"):
        rs.fit(data)
    assert rs.check(data).systematic_error


def test_known_imperfections_are_applied_and_allowed_for():
    optics = rs.HomOptics(visibility=0.9, reflectivity=0.45, efficiency=0.6, dark=1e-3)
    data = measure([0.6, 0, -0.8], "pure", protocol=rs.HOM(optics=optics))
    floor = (0.45**2 + 0.55**2 - 2 * 0.45 * 0.55 * 0.9) * 0.36
    assert data.table[0, 1] / 100_000 == pytest.approx(floor, abs=0.003)
    estimate = rs.fit(data)
    assert (estimate.verdict, error(estimate, [0.6, 0, -0.8]) < 0.05) == ("pure", True)
    assert rs.HomOptics(efficiency=0.1, dark=1e-4).signal_to_accidentals() == pytest.approx(1e6)
