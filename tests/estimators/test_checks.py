import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import chance, lines, random_rho, same_distribution
from hypothesis import given, settings
from hypothesis import strategies as st

import rhoscope as rs
from rhoscope.estimators.point.linear import nearest_states


def flagged(protocol, state, trials, backend="aer", **options):
    runs = (rs.run(protocol, state, backend, seed=seed, **options) for seed in range(trials))
    return sum(
        rs.check(data, seed=1000 + n, simulations=99).systematic_error
        for n, data in enumerate(runs)
    )


@pytest.mark.parametrize("state", ["random:2", "dot", "werner:0.5"])
def test_false_alarms_are_rare(state):
    assert flagged("pauli", state, 60, shots=400) <= 7


def test_a_five_degree_offset_is_caught_where_the_bound_is_blind():
    assert flagged("pauli", "dot", 40, shots=400, faults=["qwp:1:5"]) >= 31
    check = rs.check(rs.run("pauli", "dot", shots=400, seed=1, faults=["qwp:1:5"]), seed=1)
    assert check.tests["bernstein"].p_value == 1


@pytest.mark.parametrize(
    ("protocol", "state", "fault", "message"),
    [
        ("pauli", "random:2", "drift:0:25", "contradict each other"),
        ("pauli", "werner:0.5", "efficiency:1:0.6", "contradict each other"),
        ("pauli", "bell", "plates-exchanged:0", "misaligned basis"),
        ("threshold", "w:3", "drift:1:30", "no physical state"),
        ("comb", "comb:2", "drift:0:40", "no physical state"),
        ("hom", "stokes:0.6,0,0.8", "drift:0:40", "neither model"),
        ("overlapping", "w:6", "drift:2:20", "disagree on the marginal of qubits [2"),
        (
            "overlapping",
            "product:" + "H" * 19 + "R",
            "y-for-z:0",
            "no state fits the counts of qubits [0",
        ),
    ],
)
def test_faults_are_flagged_in_every_protocol_with_a_reason(protocol, state, fault, message):
    bad, good = (
        rs.check(rs.run(protocol, state, shots=4000, seed=3, faults=f), seed=1)
        for f in ([fault], [])
    )
    assert (bad.systematic_error, good.systematic_error) == (True, False)
    assert message in bad.reason


def test_faults_are_real_gates():
    options = {"shots": 5000, "faults": ["qwp:0:10", "drift:1:20"]}
    fast, slow = (
        rs.run("pauli", "random:2", seed=s, fast=f, **options).table
        for s, f in ((1, True), (2, False))
    )
    assert same_distribution(fast, slow) > 0.001


@pytest.mark.parametrize("qubit", range(3))
def test_an_offset_is_located_and_the_corrected_fit_recovers_the_state(qubit):
    state = f"random:3:{qubit}"
    data = rs.run("pauli", state, shots=4000, seed=1, faults=[f"qwp:{qubit}:10"])
    best = rs.check(data, seed=1).candidates[0].fault
    assert (best.kind, best.qubit, best.value) == ("qwp", qubit, pytest.approx(10, abs=2))
    before, after = (
        rs.fit(d, resamples=0).fidelity(state).value for d in (data, rs.corrected(data, best))
    )
    assert before < 0.98 < 0.99 < after


def test_unequal_detectors_are_diagnosed():
    check = rs.check(
        rs.run("pauli", "random:2", shots=20_000, seed=1, faults=["efficiency:1:0.8"]), seed=1
    )
    best = check.candidates[0].fault
    assert (best.kind, best.qubit, best.value) == ("efficiency", 1, pytest.approx(0.8, abs=0.03))


def test_candidates_that_cannot_be_told_apart():
    check = rs.check(rs.run("pauli", "bell", seed=1, faults=["swap-yz:0"]), seed=1)
    assert "cannot tell it apart" in check.diagnosis


def test_a_pass_says_what_it_could_have_missed():
    def spots(data):
        return " ".join(rs.check(data, seed=1).blind_spots)

    assert "too mixed or too separable" in spots(rs.run("pauli", "product:HD", seed=1))
    assert "too mixed" not in spots(rs.run("pauli", "dot", seed=1))
    assert "no redundancy" in spots(rs.run("pauli", "stokes:0.2,0.1,0", seed=1))


def test_the_bound_its_inverse_and_its_refusals():
    assert rs.bernstein_bound(0.25, 2, 3600) == pytest.approx(0.0986, abs=5e-5)
    needed = rs.shots_for_distance(0.25, 2, 0.9)
    assert rs.bernstein_bound(0.25, 2, needed) <= 0.1 < rs.bernstein_bound(0.25, 2, needed - 1)
    for counts, cause in (
        ({"X": [5, 5], "Y": [5, 5], "Z": [9, 9]}, "equal shots"),
        ({"X": [5, 5]}, "3^n"),
        ({"H": 5, "V": 5}, "Poisson"),
    ):
        test = rs.check(rs.load(counts), seed=1).tests["bernstein"]
        assert test.p_value is None
        assert cause in test.note


def test_sub_experiments_fluctuate_like_independent_ones():
    options = {"faults": ["qwp:1:30"]}
    split = rs.sub_experiments(rs.run("pauli", "dot", shots=80_000, seed=1, **options), 400, seed=1)
    fresh = [
        rs.fit(rs.run("pauli", "dot", shots=400, seed=s, **options), "linear").rho
        for s in range(200)
    ]
    distances = np.linalg.norm(fresh - nearest_states(np.array(fresh)), axis=(1, 2))
    assert len(split.distances) == 200
    assert split.centre == pytest.approx(distances.mean(), abs=0.006)
    assert split.spread == pytest.approx(distances.std(), rel=0.25)


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 3e-3, 0.02]))
@settings(max_examples=6)
def test_plate_angles_as_a_motor_reads_them_back_are_checked_like_the_nominal(seed, jitter):
    rng, rho = np.random.default_rng(seed), random_rho(1, seed)
    nominal = {
        "H": (0, 0),
        "V": (45, 0),
        "D": (22.5, 0),
        "A": (-22.5, 0),
        "R": (0, 45),
        "L": (0, -45),
    }
    counts = rng.poisson([5000 * chance(rho, label) for label in nominal])

    def loaded(size):
        angles = np.array(list(nominal.values())) + rng.normal(0, size, (6, 2))
        with tempfile.TemporaryDirectory() as folder:
            rows = [(*map("{:.6f}".format, row), n) for row, n in zip(angles, counts, strict=True)]
            Path(folder, "a.csv").write_text(lines("hwp1,qwp1,counts", rows))
            return rs.load(Path(folder, "a.csv"))

    exact, read_back = loaded(0), loaded(jitter)
    first, second = (rs.check(data, seed=1, simulations=39) for data in (exact, read_back))
    assert second.tests["likelihood_ratio"].statistic == pytest.approx(
        first.tests["likelihood_ratio"].statistic, abs=0.3
    )
    for fault in ("qwp:0:20", "y-for-z:0", "tilt:0:30") if jitter < 0.01 else ():
        states = [rs.fit(rs.corrected(data, fault), resamples=0).rho for data in (exact, read_back)]
        assert fault.startswith("y") or np.allclose(*states, atol=2e-3)
