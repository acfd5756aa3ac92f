"""`+` gives the data of both experiments, whatever the order, or refuses."""

import functools
import json
import operator
from dataclasses import fields, replace

import numpy as np
import pytest
from helpers import KETS, chance, pauli_probabilities, random_circuit, random_ket, random_rho, words
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import rhoscope as rs
from rhoscope.core.data.experiment import Drift, Subsets
from rhoscope.core.povm.rank import design_matrix


def csv(header):
    return lambda rows: "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def kwiat_text(rows):
    table = [[t, 0, 0, n, *KETS[w[0]].tolist(), *KETS[w[1]].tolist()] for w, n, t, _ in rows]
    return f"tomo_input = {table}\nintensity = {[row[3] for row in rows]}"


def kwiat_json(rows):
    records = [{"basis": w, "counts": [n], "integration_time": t} for w, n, t, _ in rows]
    return json.dumps({"n_qubits": 2, "data": records})


def projections(rng, timed=True, pumped=False):
    rho, rows = random_rho(2, int(rng.integers(999))), []
    for label in rng.choice(words("HVDARL", 2), 24).tolist():
        time = float(rng.choice([0.5, 1, 1.5, 4])) if timed else 2.0
        power = float(rng.choice([0.7, 1, 3])) if pumped else 1.0
        rows.append([label, rng.poisson(500 * time * power * chance(rho, label)), time, power])
    return [[row] for row in rows]


def angles(rng):
    plates = rng.choice([0, 10, 22.5, 45], (24, 2))
    return [[[*pair, rng.poisson(300), rng.choice([1, 2.5])]] for pair in plates]


def pauli(rng):
    rho, blocks = random_rho(2, int(rng.integers(999))), []
    for label in rng.choice(words("XYZ", 2), 12).tolist():
        time = int(rng.choice([1, 3]))
        counts = rng.multinomial(100 * time, pauli_probabilities(rho, label))
        blocks.append([[label, f"{k:02b}", n, time] for k, n in enumerate(counts)])
    return blocks


def comb(rng):
    designs = rng.uniform(0.1, 3, (5, 5)).round(3)
    return [
        [[*designs[r], m, *rng.poisson(80, 2), time] for m in (1, 2)]
        for r, time in zip(rng.integers(5, size=9), rng.choice([1, 2, 5], 9), strict=True)
    ]


def hom(rng):
    labels = rng.choice(["I", "s1", "s2", "s3", "loss", "same:H", "s2@r1:+22.5"], 9).tolist()
    return [[[label, rng.integers(400), rng.choice([1000, 3000])]] for label in labels]


LAYOUTS = {
    "projections": (
        csv("projection,counts,time,power"),
        functools.partial(projections, pumped=True),
    ),
    "rates": (csv("projection,rate,time,unused"), projections),
    "angles": (csv("hwp1,qwp1,counts,time"), angles),
    "pauli": (csv("setting,outcome,counts,time"), pauli),
    "kwiat times": (kwiat_text, projections),
    "kwiat intensities": (kwiat_text, functools.partial(projections, timed=False, pumped=True)),
    "kwiat json": (kwiat_json, projections),
    "comb": (
        csv("modulation_index,theta_1,theta_2,phi_1,phi_2,signal_bin,idler_1,idler_2,time"),
        comb,
    ),
    "hom": (csv("setting,counts,pairs"), hom),
}


def rows_of(data):
    """Each POVM element times its real exposure, and its count, in a fixed order."""
    design = design_matrix(data.measurement) * (
        data.exposure.scale if data.model == "poisson" else 1
    )
    rows = np.column_stack([design, data.table.ravel()])
    return rows[np.argsort(rows @ np.cos(np.arange(rows.shape[1])))]


def assert_same_experiment(first, second, but=()):
    assert np.allclose(rows_of(first), rows_of(second), atol=1e-9)
    for field in fields(rs.Dataset):
        if field.name not in ("measurement", "counts", "notes", "other_readings", *but):
            ours, theirs = getattr(first, field.name), getattr(second, field.name)
            assert ours == (pytest.approx(theirs) if isinstance(theirs, float) else theirs), (
                field.name
            )


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=st.integers(0, 10**6))
def test_parts_of_a_file_add_in_any_order_to_the_whole(layout, seed, tmp_path):
    text, make = LAYOUTS[layout]
    rng = np.random.default_rng(seed)
    blocks = make(rng)
    first, second = sorted(rng.choice(np.arange(1, len(blocks)), 2, replace=False))

    def load(name, part):
        (tmp_path / name).write_text(text([row for block in part for row in block]))
        # The counts are random, so their repeats disagree, and a few times may rise by chance.
        timed = "time" in (tmp_path / name).read_text().partition("\n")[0].split(",")
        return rs.load(tmp_path / name, add_repeats=True, columns={"time": "time"} if timed else {})

    a, b, c = load("a", blocks[:first]), load("b", blocks[first:second]), load("c", blocks[second:])
    assert_same_experiment(a + b, b + a)
    assert_same_experiment((a + b) + c, a + (b + c))
    assert_same_experiment(a + b + c, load("whole", blocks), but=("source", "exposure"))


@given(st.lists(st.integers(0, 4), min_size=3, max_size=3), st.integers(0, 99))
def test_runs_add_in_any_order(kinds, seed):
    protocols = [
        rs.Pauli(),
        rs.Shadows(7, seed),
        rs.Threshold(),
        rs.Overlapping(subsets=[(0, 1)]),
        rs.Overlapping(subsets=[(1, 2)]),
    ]
    ket = random_ket(3, seed)
    a, b, c = (
        replace(rs.run(protocols[kind], ket, "poisson", shots=50, seed=n), drift=[(0.1 * n, n, 0)])
        for n, kind in enumerate(kinds)
    )
    assert_same_experiment(a + b, b + a)
    assert_same_experiment((a + b) + c, a + (b + c))
    assert (a + b + c).shots == a.shots + b.shots + c.shots


def table(folder, name, text, **options):
    (folder / name).write_text(text)
    return rs.load(folder / name, **options)


def test_integration_times_survive_adding_and_saving(tmp_path):
    a = table(tmp_path, "a.csv", "projection,counts,time\nH,500,1\nV,500,1")
    b = table(tmp_path, "b.csv", "projection,counts,time (ms)\nD,750,1500\nR,750,1500")
    told = table(tmp_path, "c.csv", "projection,counts\nD,750\nR,750", time=1.5)
    saved = rs.load(rs.save(b, tmp_path / "b.npz"))
    for later in (b, told, saved, rs.load({"D": 750, "R": 750}, time=1.5)):
        assert (a + later).exposures.ravel().tolist() == [1, 1, 1.5, 1.5]
        assert rs.fit(a + later).purity().value == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("other", ["", ",power (mW)", ",shots", ",time,power", ",time,efficiency"])
def test_exposures_in_other_units_refuse(other, tmp_path):
    a = table(tmp_path, "a.csv", "projection,counts,time\nH,500,1")
    b = table(tmp_path, "b.csv", f"projection,counts{other}\nD,750" + ",2" * other.count(","))
    for first, second in ((a, b), (b, a)):
        with pytest.raises(rs.RhoscopeError, match="different units"):
            first + second


def test_kwiat_files_that_differ_in_time_and_intensity_need_a_choice(tmp_path):
    a, b = kwiat_text([["HH", 100, 1, 1]]), kwiat_text([["VV", 200, 2, 2]])
    with pytest.raises(rs.RhoscopeError, match="scale_by_time"):
        table(tmp_path, "a", a) + table(tmp_path, "b", b)
    for scaled, exposures in ((True, [1, 4]), (False, [1, 2])):
        parts = (table(tmp_path, "a", text, scale_by_time=scaled) for text in (a, b))
        assert operator.add(*parts).exposures.ravel().tolist() == exposures


@pytest.mark.parametrize("backend", ["poisson", "aer"])
def test_comb_runs_of_other_designs_and_lengths_share_one_flux(backend):
    short = rs.run(rs.Comb(6, seed=1), "comb:2", backend, shots=20_000, seed=1)
    long = rs.run(rs.Comb(6, seed=2), "comb:2", backend, shots=100_000, seed=2)
    total = short + long
    expected = total.exposure.scale * total.measurement.forward(rs.prepare("comb:2").ideal)
    assert np.abs((total.table - expected) / np.sqrt(expected)).max() < 4


def test_unlike_optics_refuse_in_either_order():
    a, b = (
        rs.run(rs.HOM(optics=rs.HomOptics(visibility=v)), "stokes:0.6,0,0.8", seed=1)
        for v in (1, 0.7)
    )
    for first, second in ((a, b), (b, a)):
        with pytest.raises(rs.RhoscopeError, match="optics"):
            first + second
    assert rs.fit(b + b).verdict == "pure"


def test_only_uniform_draws_keep_the_shadow_estimator():
    drawn, again = (rs.run(rs.Shadows(500, seed), "bell", shots=1, seed=seed) for seed in (1, 2))
    chosen = rs.load({"ZZ": {"00": 900, "11": 900}})
    assert rs.fit(drawn + again, "shadow").fidelity("bell").value == pytest.approx(1, abs=0.15)
    assert len(rs.fit(drawn.marginal([1]), "shadow").rho) == 2
    for data in (drawn + chosen, chosen + drawn, drawn.select([0, 8])):
        with pytest.raises(rs.RhoscopeError, match="uniformly chosen"):
            rs.fit(data, "shadow")


def test_marginals_and_drift_tests_of_both_are_kept():
    a, b = (rs.run(rs.Overlapping(subsets=[p]), "ghz:4", seed=1) for p in ((0, 1), (2, 3)))
    assert list(rs.fit_marginals(b + a)) == [(0, 1), (2, 3)]
    assert Subsets(3) + Subsets(2, [(0, 1)]) == Subsets(2)
    total = replace(a, drift=[Drift(0.5, 1, 0)]) + replace(b, drift=[Drift(1e-6, 40, 3)])
    assert rs.check(total, seed=1).tests["drift"] == (40, 2e-6, "qubit 3")


def wide(angle):
    circuit = QuantumCircuit(13)
    circuit.ry(angle, range(13))
    return circuit


def few(state, backend="aer", **options):
    return rs.run(rs.Shadows(2), state, backend, shots=5, seed=1, **options)


def noisy(strength):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: few(random_ket(2, k)),
        lambda k: few(random_ket(2, 0).conj() if k else random_ket(2, 0)),
        lambda k: few(np.diag([0.5, 0.2 + 0.1 * k, 0.3 - 0.1 * k, 0])),
        lambda k: few(random_circuit(2, k)),
        lambda k: few(random_circuit(2, k)).marginal([0]),
        lambda k: few(wide(0.1 + k)),
        lambda k: few("bell", rs.Chip(overlap=0.9 - 0.1 * k)),
        lambda k: few("bell", noisy(0.1 + 0.1 * k)),
        lambda k: few("bell", "fake:manila", layout=[k, k + 1]),
    ],
)
def test_runs_add_only_if_state_and_device_are_the_same_whatever_their_names(make, tmp_path):
    first = rs.load(rs.save(make(0), tmp_path / "a.npz"))
    assert (first + make(0)).shots == 20
    with pytest.raises(rs.RhoscopeError, match="Cannot add"):
        first + make(1)


def test_one_state_adds_under_any_name():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    ket = 1j * rs.prepare("bell").ideal
    states = ["bell", "ghz:2", "werner:1", circuit, ket, np.outer(ket, ket.conj())]
    total = functools.reduce(operator.add, map(few, states))
    assert total.shots == 60
    assert total.source["state"] is None
    assert {part["state"] for part in total.source["parts"]} > {"bell", "ghz:2", "array"}


@pytest.mark.parametrize("tag", ["hom", "shadows", "overlapping", "threshold", "comb"])
def test_nothing_depends_on_the_source(tag, command):
    data = rs.run(rs.Pauli((1, 2, 1) * 3), "random:2", seed=1)
    drift = {"p_value": 0, "statistic": 99, "qubit": 0}
    rs.save(data, "a.npz")
    rs.save(replace(data, source={"protocol": tag, "options": {}, "drift": drift}), "b.npz")
    plain, tagged = (command(f"fit {name}.npz --seed 1 --resamples 10") for name in "ab")
    for report in (plain, tagged):
        del report["source"], report["seconds"]
    assert plain == tagged
