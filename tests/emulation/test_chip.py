import importlib
import itertools
import subprocess
import sys

import numpy as np
import pytest
from helpers import random_ket, same_distribution
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import unitary_group

import rhoscope as rs
from rhoscope.core.metrics import fidelity
from rhoscope.emulation.chip.clicks import Source, one_click_each
from rhoscope.emulation.chip.device import ChipDevice
from rhoscope.emulation.chip.mesh import Mesh, program_of
from rhoscope.emulation.chip.strawberry import strawberry_fields
from rhoscope.emulation.device import Request
from rhoscope.emulation.lookup import find_device
from rhoscope.optics.permanents import permanents


def request(protocol, state, data=None):
    round_ = protocol.next_round(len(state.qubits), data)
    return Request(round_, state, np.ones(len(round_.labels), int), np.random.default_rng(0))


def test_the_repair_leaves_no_trace():
    code = (
        "import sys, scipy.integrate; from rhoscope.emulation.chip.strawberry import "
        "strawberry_fields as f;"
        "assert f().Program(2).num_subsystems == 2;"
        "assert not hasattr(scipy.integrate, 'simps') and 'pkg_resources' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@given(st.integers(0, 1000), st.sampled_from([2, 4, 8]), st.booleans())
def test_a_mesh_recompiles_to_its_unitary(seed, modes, permutation):
    unitary = unitary_group.rvs(modes, random_state=seed)
    if permutation:
        unitary = np.eye(modes, dtype=complex)[np.random.default_rng(seed).permutation(modes)]
    mesh = Mesh.of(unitary)
    assert len(mesh.cells) == modes * (modes - 1) // 2
    assert np.allclose(mesh.transfer(), unitary)
    assert np.allclose(mesh.transfer(np.full((len(mesh.cells), 4), 1e-12)), unitary)


@pytest.mark.parametrize(("qubits", "setting"), [(2, "YX"), (3, "XZY")])
def test_probabilities_match_the_fock_backend(qubits, setting, monkeypatch):
    sf, modes = strawberry_fields(), 2 * qubits
    # At this size, compiling the backend's loops would take far longer than running them.
    inner = importlib.import_module("strawberryfields.backends.fockbackend.circuit")
    loop = inner.Circuit._apply_two_mode_passive.py_func
    monkeypatch.setattr(inner.Circuit, "_apply_two_mode_passive", staticmethod(loop))
    for gate in ("beamsplitter_tw", "mzgate_tw"):
        monkeypatch.setattr(inner.ops, gate, getattr(inner.ops, gate).py_func)
    chip, state = (
        rs.Chip(modes, coupler_error=0.02, phase_error=0.05),
        rs.prepare(f"mesh:{qubits}:3"),
    )
    commands = [
        c for c in chip.program(state, setting).circuit if not isinstance(c.op, sf.ops.Fock)
    ]
    ket = np.zeros((qubits + 1,) * modes)
    ket[(1, 0) * qubits] = 1
    gates = [
        (sf.ops.Ket(ket), tuple(range(modes))),
        *((c.op, tuple(r.ind for r in c.reg)) for c in commands),
    ]
    engine = sf.Engine("fock", backend_options={"cutoff_dim": qubits + 1})
    fock = np.abs(engine.run(program_of(modes, gates)).state.ket()) ** 2
    expected = [
        fock[sum(((1 - b, b) for b in bits[::-1]), ())] for bits in np.ndindex((2,) * qubits)
    ]
    asked = request(rs.Pauli(), state)
    probabilities = ChipDevice(chip).per_pulse(asked)[asked.round.labels.index(setting)]
    assert np.abs(probabilities - expected).max() < 1e-10


def test_permanents_match_their_definition():
    matrix = np.random.default_rng(0).normal(size=(4, 8)).view(complex)
    terms = [matrix[range(4), order].prod() for order in itertools.permutations(range(4))]
    assert permanents(matrix) == pytest.approx(sum(terms))


def test_distinguishable_photons_match_classical_enumeration():
    """With loss, extra photons, unequal detectors, dark counts and two unwatched modes."""
    columns, eta, dark = (
        unitary_group.rvs(6, random_state=1)[:, :2],
        np.array([0.9, 0.5, 0.7, 0.8]),
        0.02,
    )
    source = Source(0.0, 0.3, 0.6)
    p2, p1 = source.doubles, 0.6 - source.doubles
    assert 2 * p2 / (p1 + 2 * p2) ** 2 == pytest.approx(0.3)
    hit = np.abs(columns[:4]) ** 2 * eta[:, None]
    hit = np.vstack([hit, 1 - hit.sum(axis=0)])
    expected = np.zeros(4)
    for numbers in np.ndindex(3, 3):
        photons = np.repeat([0, 1], numbers)
        for places in np.ndindex((5,) * len(photons)):
            weight = (
                np.prod([(0.4, p1, p2)[n] for n in numbers]) * hit[list(places), photons].prod()
            )
            fires = np.array([1 if mode in places else dark for mode in range(4)])
            for outcome in range(4):
                wanted = np.isin(range(4), [outcome & 1, 2 + (outcome >> 1)])
                expected[outcome] += weight * np.where(wanted, fires, 1 - fires).prod()
    assert np.allclose(one_click_each(columns[None], eta, dark, source)[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "success", "noisy_fidelity"),
    [
        ("bell", 1 / 2, 0.933),
        ("ghz:3", 1 / 4, 0.903),
        ("ghz:4", 1 / 8, 0.875),
        ("w:3", 1 / 9, 0.772),
    ],
)
def test_reference_success_and_fidelity(name, success, noisy_fidelity):
    state = rs.prepare(name)
    assert np.allclose(
        find_device("chip").per_pulse(request(rs.Pauli(), state)).sum(axis=1), success
    )
    rho = find_device(rs.Chip(overlap=0.866)).prepared_state(state)
    assert fidelity(rho, state.ideal) == pytest.approx(noisy_fidelity, abs=6e-4)
    source = rs.run("pauli", state, "chip", seed=1).source
    assert source["events"] / source["pulses"] == pytest.approx(success, rel=0.03)


@pytest.mark.parametrize(
    "state",
    ["bell:psi-", "product:RDV", "mesh:3", random_ket(2, 1), random_ket(3, 2)],
    ids=range(5),
)
def test_a_noiseless_chip_agrees_with_aer(state):
    chip, aer = (
        rs.run("pauli", state, b, shots=3000, seed=s, fast=f)
        for s, b, f in ((1, "chip", None), (2, "aer", False))
    )
    assert same_distribution(chip.table, aer.table) > 0.001
    assert chip.source["mesh"]["fidelity"] > 0.999


def test_twelve_modes():
    marginals = rs.fit_marginals(rs.run("overlapping", "ghz:6", "chip", shots=3000, seed=1))
    assert np.abs(marginals.rho - np.diag([0.5, 0, 0, 0.5])).max() < 0.04


@pytest.mark.parametrize(
    ("state", "cause"), [("werner:0.5", "mixed"), ("w:5", "No mesh"), ("comb:2", "chip runs")]
)
def test_no_state_is_substituted(state, cause):
    with pytest.raises(rs.RhoscopeError, match=cause):
        rs.run("comb" if state == "comb:2" else "pauli", state, "chip")


@pytest.mark.parametrize(
    "state", [random_ket(1, 1), random_ket(2, 2), "stokes:0.2,-0.5,0.4"], ids=range(3)
)
def test_chip_and_swap_test_give_the_same_coincidences(state):
    state, seen = rs.prepare(state), []
    rs.run("hom", state, seed=1, preview=lambda asked, _: seen.append(asked))
    for asked in seen:
        gates = find_device("aer").probabilities(asked)
        odd = np.bitwise_count(np.arange(gates.shape[1])) % 2 == 1
        assert np.allclose(
            find_device("chip").probabilities(asked)[:, 1], gates[:, odd].sum(axis=1), atol=1e-10
        )


def test_threshold_with_and_without_noise_and_a_miscalibrated_analyser(command):
    line = "run threshold --state ghz:4 --seed 1 --resamples 0 --no-check --backend"
    assert command(line, "chip")["fidelity"] > 0.99
    noisy = command(line, "chip:published")
    assert 0.7 < noisy["fidelity"] < 0.88
    assert noisy["events"] / noisy["pulses"] == noisy["success_probability"] < 1e-3
    for phases, flagged in (((), False), ((0, 0.25), True)):
        verdict = rs.check(
            rs.run("pauli", "ghz:3", rs.Chip(analyser_phases=phases), shots=4000, seed=1), seed=1
        )
        assert verdict.systematic_error == flagged
