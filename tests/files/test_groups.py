"""Files of many states, repeats of one, and conventions that may have been misread."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import chance, lines, pauli_counts, random_ket, random_rho, words

import rhoscope as rs

STATES = {str(10 * k): random_rho(2, k) for k in (3, 1, 2)}
SCAN = [
    (angle, s, o, n)
    for angle, rho in STATES.items()
    for s, row in pauli_counts(rho, 10**6).items()
    for o, n in row.items()
]


def near(data, rho):
    return np.allclose(rs.fit(data, resamples=0).rho, rho, atol=2e-3)


def test_a_scan_is_refused_whole_and_fitted_by_its_column(command, tmp_path):
    (tmp_path / "a.csv").write_text(lines("angle,setting,outcome,counts", SCAN))
    assert "--by angle" in command("fit a.csv", status=2)
    result = command("fit a.csv --by angle --target bell --resamples 10 --no-check --out r")
    assert list(result["groups"]) == list(STATES)
    for (angle, rho), folder in zip(
        STATES.items(), sorted(tmp_path.glob("r/groups/*")), strict=True
    ):
        assert np.allclose(result["groups"][angle]["rho"]["imag"], rho.imag, atol=2e-3)
        assert near(rs.load(folder), rho)
    assert (tmp_path / "r/tables/groups.csv").read_text().startswith("angle,Shots,Fidelity")
    assert list(command("fit r --resamples 0 --no-check")["groups"]) == list(STATES)
    assert near(rs.load("a.csv", by="angle", group="10"), STATES["10"])
    assert "Give one of: 30, 10, 20" in command("fit a.csv --by angle --group 5", status=2)
    assert "angle, setting" in command("fit a.csv --by tilt", status=2)
    assert near(rs.load("a.csv", add_repeats=True), sum(STATES.values()) / 3)


def test_sheets_and_stacks_are_groups(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes of the day"])
    for name in STATES:
        sheet = book.create_sheet(name)
        for row in [("setting", "outcome", "counts"), *(r[1:] for r in SCAN if r[0] == name)]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    stack = np.array([row[3] for row in SCAN]).reshape(3, 9, 4)
    for source in (tmp_path / "a.xlsx", stack, stack.reshape(3, 36), np.moveaxis(stack, 0, -1)):
        groups = rs.load_groups(source)
        assert all(map(near, groups.values(), STATES.values())) and len(groups) == 3
        with pytest.raises(rs.RhoscopeError, match=r"3 states.*--group"):
            rs.load(source)


def test_states_whose_rows_list_no_zeros_or_single_shots_are_told_apart(read):
    sparse = "who,setting,outcome,counts\n" + "".join(
        f"{who},Z,{bit},500\n{who},X,0,250\n{who},X,1,250\n" for who, bit in ("a0", "b1")
    )
    shots = "who,setting,outcome,counts\n" + "a,Z,0,1\nb,Z,1,1\na,X,0,1\nb,X,0,1\n" * 99
    for content in (sparse, shots):
        with pytest.raises(rs.RhoscopeError, match="--by who"):
            read(content)


@pytest.mark.parametrize("shots", [5, 100, 10**5])
def test_true_repeats_are_added(read, shots):
    rng, rho = np.random.default_rng(shots), 0.98 * np.diag([0.5, 0, 0, 0.5]) + np.eye(4) / 200
    weights = {
        s: np.array([row.get(o, 0) for o in words("01", 2)])
        for s, row in pauli_counts(rho, 10**6).items()
    }
    for _ in range(10):
        runs = [
            (k, s, rng.multinomial(k * shots, p / p.sum()))
            for k in (1, 2, 3)
            for s, p in weights.items()
        ]
        rows = [(k, s, f"{o:02b}", n) for k, s, row in runs for o, n in enumerate(row) if n]
        assert read(lines("job,setting,outcome,counts", rows)).shots == 54 * shots
        assert rs.load([{"setting": s, "counts": row} for _, s, row in runs]).settings == 9
        rows = [
            (w, rng.poisson(k * shots * chance(rho, w) * rng.normal(1, 0.02)))
            for k in (1, 2)
            for w in words("HVDR", 2)
        ]
        assert read(lines("projection,counts", rows)).settings == 16


@pytest.mark.parametrize("width", [1, 30])
def test_repeats_that_disagree_are_refused_in_every_format(width):
    counts = [{"setting": "Z" * width, "counts": {bit + "0" * (width - 1): 50}} for bit in "01"]
    with pytest.raises(rs.RhoscopeError, match="disagree"):
        rs.load(counts)
    assert "mixture" in rs.load(counts, add_repeats=True).notes[0]


KET = random_ket(2, 7)
PURE = np.outer(KET, KET.conj())


def test_check_tries_the_other_order_before_it_blames_the_apparatus(command, tmp_path):
    counts = {setting[::-1]: row for setting, row in pauli_counts(PURE, 2000).items()}
    (tmp_path / "a.json").write_text(json.dumps(counts))
    result = command("check a.json --seed 1")
    assert "--label-order=left" in result["reason"] and not result["candidates"]
    assert 'label_order="left"' in result["reason"]
    assert rs.fit(rs.load(counts, label_order="left"), resamples=0).fidelity(KET).value > 0.98
    assert "--label-order=left" in rs.check(pickle.loads(pickle.dumps(rs.load(counts)))).misreading


def test_a_real_fault_is_not_put_down_to_the_file(tmp_path):
    rs.save(rs.run("pauli", "dot", shots=2000, faults=["qwp:1:15"], seed=1), tmp_path / "a.csv")
    check = rs.check(rs.load(tmp_path / "a.csv"), seed=1)
    assert check.systematic_error and not check.misreading


def test_check_tries_the_other_order_of_the_plates(read):
    angles = np.random.default_rng(2).uniform(-90, 90, (12, 2)).round(1)
    header, rho = "hwp,qwp,counts", random_rho(1, 3, 1)
    design = read(lines(header, [(*pair, 1000) for pair in angles]), plates="quarter-first")
    rows = zip(
        *np.unique(angles, axis=0).T, design.expected(rho).ravel().round().astype(int), strict=True
    )
    assert "--plates=quarter-first" in rs.check(read(lines(header, rows)), seed=1).reason


def test_plates_that_make_settings_coincide_point_to_the_other_order(read):
    with pytest.raises(rs.RhoscopeError, match="--plates quarter-first"):
        read("hwp,qwp,counts\n22.5,-45,900\n45,-45,100\n0,0,500")


def test_check_names_an_ignored_column_that_explains_the_poor_fit(read):
    rows = [
        (w, round(2000 * k * chance(PURE, w)), k)
        for w, k in zip(words("HVDARL", 2), [1, 3, 2, 2] * 9, strict=True)
    ]
    assert (
        '--column time=Dauer (in Python, columns={"time": "Dauer"})'
        in rs.check(read(lines("projection,counts,Dauer", rows)), seed=1).reason
    )


@pytest.mark.parametrize(
    ("target", "flag"),
    [(KET.conj(), "--right-circular=-i"), (KET.reshape(2, 2).T.ravel(), "--bit-order=left")],
)
def test_a_poor_fidelity_names_the_convention_that_would_mend_it(target, flag, command):
    rows = [(w, round(1e4 * chance(PURE, w))) for w in words("HVDR", 2)]
    Path("counts.csv").write_text(lines("projection,counts", rows))

    def notes(ket):
        np.save("target.npy", ket)
        result = command("fit counts.csv --target target.npy --resamples 0 --no-check")
        assert result["fidelity"] == pytest.approx(abs(ket.conj() @ KET) ** 2, abs=0.01)
        return " ".join(result["notes"])

    assert re.search(f"would be (1.000|0.99.) with {flag}", notes(target))
    assert "would be" not in notes(KET) + notes(random_ket(2, 8))


def test_an_estimates_fidelity_reads_no_file(tmp_path, monkeypatch):
    rows = [(w, round(1e4 * chance(PURE, w))) for w in words("HVDR", 2)]
    (tmp_path / "counts.csv").write_text(lines("projection,counts", rows))
    estimate = rs.fit(rs.load(tmp_path / "counts.csv"), resamples=0)
    monkeypatch.setattr("rhoscope.files.requests.parts_of", lambda request: pytest.fail("read"))
    assert estimate.fidelity(KET.conj()).value < 0.9
