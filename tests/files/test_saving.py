import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import chance, matrix, pauli_probabilities, random_rho, words
from hypothesis import given
from hypothesis import strategies as st

import rhoscope as rs
from rhoscope.core.data.dataset import differences
from rhoscope.files.saving import csv_text
from rhoscope.files.store import archive
from rhoscope.optics.hom_settings import HomSetting

SAMPLES = Path(__file__).with_name("samples")
RUNS = [
    ("pauli", "random:2", {"mitigate": True}),
    (rs.Threshold(projectors_only=True), "w:3", {}),
    ("overlapping", "ghz:14", {}),
    ("comb", "comb:3", {}),
    ("hom", "stokes:0.6,0,0.8", {}),
]


@pytest.mark.parametrize(("protocol", "state", "options"), RUNS, ids=str)
def test_the_own_format_keeps_everything(protocol, state, options, tmp_path):
    data = rs.run(protocol, state, shots=50, seed=1, **options)
    back = rs.load(rs.save(data, tmp_path / "a.npz"))
    assert (back.table == data.table).all()
    assert (back.shots, back.model, back.measurement.labels) == (
        data.shots,
        data.model,
        data.measurement.labels,
    )
    assert not differences(back, data)
    assert back.source == json.loads(json.dumps(data.source))
    assert np.array_equal(back.calibration, data.calibration)
    assert np.array_equal(back.measurement.weights, data.measurement.weights)
    for ours, theirs in zip(back.measurement.sites, data.measurement.sites, strict=True):
        assert np.array_equal(ours.operators, theirs.operators)


@given(
    st.integers(0, 10**6),
    st.sampled_from([".npz", ".csv", ".json"]),
    st.booleans(),
    st.integers(1, 3),
)
def test_each_writer_round_trips(tmp_path, seed, suffix, projections, qubits):
    protocol = (
        rs.Threshold(0, True)
        if projections
        else rs.Pauli(tuple(1 + k % 3 for k in range(3**qubits)))
    )
    data = rs.run(protocol, random_rho(qubits, seed), shots=500, seed=seed)
    back = rs.load(rs.save(data, tmp_path / f"a{suffix}", overwrite=True))
    assert back.totals.sum() == data.totals.sum()
    assert np.abs(rs.fit(back).rho - rs.fit(data).rho).max() < 1e-3


def test_nothing_is_overwritten_lost_or_left_half_written(tmp_path, monkeypatch):
    data = rs.run("pauli", "bell", mitigate=True, backend="fake:manila")
    before = rs.save(data, tmp_path / "a.npz").read_bytes()
    with pytest.raises(rs.RhoscopeError, match="already exists"):
        rs.save(data, tmp_path / "a.npz")
    for suffix in (".csv", ".json"):
        with pytest.raises(rs.RhoscopeError, match="would lose"):
            rs.save(data, tmp_path / f"a{suffix}")

    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(rs.RhoscopeError, match="No space"):
        rs.save(data, tmp_path / "a.npz", overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_later_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT_VERSION", 99)
        rs.save(rs.load({"Z": [1, 2]}), tmp_path / "a.npz")
    with pytest.raises(rs.RhoscopeError, match=r"version 99.*Upgrade"):
        rs.load(tmp_path / "a.npz")


def test_version_1_datasets_open():
    dense, packed, poisson = (
        rs.load(SAMPLES / "v1" / f"{name}.npz") for name in ("calibrated", "packed", "poisson")
    )
    assert (dense.table.tolist(), dense.calibration.tolist()) == (
        [[60, 40], [45, 55], [90, 10]],
        [[[98, 5], [2, 95]]],
    )
    assert packed.marginal([0, 13]).table.tolist() == [[4, 0, 3, 0]]
    assert (poisson.table.tolist(), poisson.background.tolist()) == ([[10], [30]], [[1.5], [2.5]])
    assert poisson.measurement.weights.tolist() == [[0.5], [1.0]]


def test_version_1_datasets_keep_their_meaning(command):
    old = {path.stem: rs.load(path) for path in (SAMPLES / "v1").glob("*.npz")}
    assert old["hom"].optics == rs.HomOptics(visibility=0.8)
    assert rs.fit(old["hom"]).verdict == "pure"
    assert rs.fit(old["shadows"], "shadow").rho.trace() == pytest.approx(1)
    assert list(rs.fit_marginals(old["overlapping"])) == [(0, 1), (1, 3)]
    assert "drift" in rs.check(old["drift"], seed=1).tests
    assert command("fit --no-check", SAMPLES / "v1/projectors.npz")["projectors"] == 6
    assert "entanglement_dimension" in command("fit --no-check", SAMPLES / "v1/comb.npz")
    assert "rho" in command("fit --no-check", SAMPLES / "v1/fitted-as-marginals.npz")


def test_version_1_datasets_add_with_a_notice_of_what_they_did_not_record():
    runs = rs.load(SAMPLES / "v1/projectors.npz") + rs.run(
        rs.Threshold(projectors_only=True), "bell", shots=600, seed=2
    )
    assert set(runs.exposures.ravel()) == {800}
    assert "could not be confirmed" in runs.notes[-1]
    with pytest.warns(rs.Notice, match="without their integration times"):
        rs.load(SAMPLES / "v1/poisson.npz") + rs.load({"D": 5})
    with pytest.raises(rs.RhoscopeError, match="different units"):
        rs.load(SAMPLES / "v1/poisson.npz") + rs.load({"D": 5}, time=2)


def test_version_2_datasets_open():
    timed, hom, run = (rs.load(SAMPLES / f"v2/{name}.npz") for name in ("timed", "hom", "run"))
    assert (timed.exposures.ravel().tolist(), timed.exposure.unit) == ([1.5, 1.5], "s")
    assert (hom.copies, hom.optics, hom.selection) == (2, rs.HomOptics(0.8), "adaptive")
    assert (run.subsets.size, run.apparatus, run.protocol.name) == (2, "gates", "overlapping")
    again = rs.run("overlapping", "w:3", "fake:manila", shots=10, layout=[0, 1, 2])
    assert not (run + again).notes


def test_version_1_folders_open(command, tmp_path):
    shutil.copytree(SAMPLES / "v1", tmp_path / "v1")
    resumed = rs.resume(tmp_path / "v1/unfinished")
    assert resumed.table[0].tolist() == [40, 0, 0, 60]
    assert resumed.measurement.labels == ("ZZ", "XX", "XY")
    assert command("fit v1/unfinished")["fidelity"] > 0.9
    assert command("report v1/comparison")["protocols"]["pauli"]["reached"]


def test_text_stays_text_in_csv():
    assert csv_text([["=1+1", "@x", "-0.5", -2, "ok"]]) == "'=1+1,'@x,-0.5,-2,ok\n"


def fill(path, value, drop=()):
    with open(path) as file:
        rows = [{**row, **value(row)} for row in csv.DictReader(file)]
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(
            file, [key for key in rows[0] if key not in drop], extrasaction="ignore"
        )
        writer.writeheader()
        writer.writerows(rows)


@pytest.mark.parametrize("drop", [(), ("setting",)], ids=["letters", "angles"])
def test_a_pauli_template_reads_back(command, drop):
    rho = random_rho(2, 1)
    command("plan pauli --qubits 2 --angles --out t.csv")
    fill(
        "t.csv",
        lambda r: {
            "counts": round(1e7 * pauli_probabilities(rho, r["setting"])[int(r["outcome"], 2)])
        },
        drop,
    )
    assert np.allclose(matrix(command("fit t.csv --no-check")["rho"]), rho, atol=1e-4)


def test_threshold_by_hand_with_angles(command):
    rho = random_rho(2, 2)
    content = ""
    for number, more in enumerate(["--qubits 2", "--data all.csv --threshold 0"]):
        command(f"plan threshold --projectors-only --angles --out {number}.csv {more}")
        fill(f"{number}.csv", lambda row: {"counts": round(1e7 * chance(rho, row["projection"]))})
        Path("all.csv").write_text(content := content + Path(f"{number}.csv").read_text())
    assert command("plan threshold --data all.csv --threshold 0")["settings"] == []
    Path("all.csv").write_text("\n".join(line.partition(",")[2] for line in content.splitlines()))
    assert np.allclose(matrix(command("fit all.csv --no-check")["rho"]), rho, atol=1e-4)
    assert len(words("HVDR", 2)) == command("fit all.csv --no-check")["settings"]


def test_a_comb_template_reads_back(command):
    data = rs.run("comb", "comb:3", "poisson", shots=10**5, seed=1)
    command("plan comb --dim 3 --out t.csv")

    def grid(row):
        counts = data.table[int(row["setting"][1:]) - 1].reshape(3, 3)[int(row["signal_bin"]) - 1]
        return {f"idler_{n + 1}": count for n, count in enumerate(counts)}

    fill("t.csv", grid)
    result = command("fit t.csv --target comb:3 --no-check")
    assert np.allclose(matrix(result["rho"]), rs.fit(data).rho, atol=1e-6)
    assert result["entanglement_dimension"] == 3


def test_hom_by_hand_from_coincidences_and_singles(command):
    stokes, eta, pairs, content = np.array([-0.48, 0.6, -0.64]), 0.2, 10**7, ""

    def counts(row):
        along = HomSetting.parse(row["setting"]).axis @ stokes
        if row["setting"].startswith("loss"):
            return {"singles0": round(1e6 * (0.625 + 0.375 * along)), "singles1": 10**6}
        split = 0 if row["setting"] == "I" else (1 - along**2) / 2
        singles = round(pairs * (split * eta + (1 - split) / 2 * (1 - (1 - eta) ** 2)))
        return {"counts": round(pairs * split * eta**2), "singles0": singles, "singles1": singles}

    for number in range(3):
        command(
            f"plan hom --optics efficiency=0.2 --out {number}.csv"
            + " --data all.csv" * bool(number)
        )
        fill(f"{number}.csv", counts)
        Path("all.csv").write_text(content := content + Path(f"{number}.csv").read_text())
    result = command("fit all.csv --optics efficiency=0.2")
    assert result["stokes"] == pytest.approx(stokes, abs=2e-3)
    assert result["verdict"] == "pure"


def test_version_2_folders_open(command, tmp_path):
    shutil.copytree(SAMPLES / "v2", tmp_path / "v2")
    for folder, key in (("run", "fidelity"), ("groups", "groups"), ("validation", "protocols")):
        saved = json.loads(Path("v2", folder, "result.json").read_text())
        again = command("report", f"v2/{folder}")
        if key == "groups":
            saved, again, key = saved[key]["15"], again[key]["15"], "fidelity"
        assert again[key] == (pytest.approx(saved[key]) if key == "fidelity" else saved[key])
    assert rs.fit_fidelity(rs.load("v2/direct.npz"), "w:6").fidelity.high > 0.9
