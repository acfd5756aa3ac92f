"""A folder always holds the state, the operators and the counts that its result was found from."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import chance, matrix, random_ket, words
from scipy.stats import unitary_group

import rhoscope as rs

QUICK = "--no-check --resamples 0"


@pytest.fixture
def table(command):
    ket = random_ket(2, 3)
    rows = [f"{w},{round(1e4 * chance(np.outer(ket, ket.conj()), w))}" for w in words("HVDR", 2)]
    Path("f.csv").write_text("\n".join(["projection,counts", *rows]))
    Path("cal.json").write_text('{"00": {"00": 90, "01": 10}, "11": {"11": 80, "10": 20}}')


@pytest.mark.parametrize(
    "change", ["--right-circular=-i", "--correct swap-xy:0", "--calibration cal.json"]
)
def test_the_folder_follows_the_last_reading_and_keeps_the_one_before(change, table, command):
    first = command(f"fit f.csv --out d {QUICK}")
    second = command(f"fit f.csv --out d --overwrite {change} {QUICK}")
    assert not np.allclose(matrix(first["rho"]), matrix(second["rho"]), atol=0.02)
    assert command(f"fit d {QUICK}")["rho"] == second["rho"]
    (aside,) = Path("d").glob("replaced-*")
    assert command(f"fit {aside} {QUICK}")["rho"] == first["rho"]
    assert json.loads((aside / "result.json").read_text())["rho"] == first["rho"]


def test_no_command_writes_a_result_beside_other_data(table, command):
    rs.save(rs.load("f.csv"), "d")
    assert "--overwrite" in command("fit f.csv --out d --right-circular=-i", status=2)
    rs.save(rs.run("pauli", "bell"), "other")
    for name in ("fit", "check", "report"):
        assert "other counts" in command(f"{name} f.csv --out other --overwrite", status=2)
    rs.run("pauli", "bell", out="run")
    Path("run/data.npz").unlink()
    assert "unfinished run" in command("fit f.csv --out run", status=2)


@pytest.mark.parametrize("marginals", ["--locality 2", "--pairs 0-2"])
def test_asking_for_marginals_does_not_change_the_data(marginals, command):
    rs.save(rs.run("pauli", "random:3", seed=1), "a.npz")
    assert "marginals" in command(f"fit a.npz {marginals} --out m {QUICK}")
    result = command(f"fit m {QUICK}")
    assert (len(matrix(result["rho"])), result["source"]["protocol"]) == (8, "pauli")


def test_all_pairs_can_be_asked_of_a_run_that_chose_some(command):
    command(f"run overlapping --state ghz:3 --pairs 0-1 --out r {QUICK}")
    assert len(command(f"fit r {QUICK}")["marginals"]) == 1
    assert len(command(f"fit r --locality 2 {QUICK}")["marginals"]) == 3


@pytest.mark.parametrize(
    ("make", "backend"),
    [
        (lambda: rs.interferometer(unitary_group.rvs(4, random_state=1), 2, name="bell"), "chip"),
        (lambda: rs.interferometer(unitary_group.rvs(4, random_state=1), 2, name="mesh:2"), "aer"),
        (lambda: rs.photon([0, 0.6, -0.8], name="product:H"), "aer"),
        (lambda: replace(rs.prepare("w:3"), name="ghz:3"), "fake:manila"),
        (lambda: rs.prepare("w:3", [2, 0]), "aer"),
    ],
)
def test_a_state_resumes_as_itself_whatever_it_is_called(make, backend, command):
    def stop(request, data):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rs.run("pauli", make(), backend, seed=1, out="r", preview=stop)
    whole = rs.run("pauli", make(), backend, seed=1)
    result = command(f"resume r {QUICK}")
    assert np.array_equal(rs.load("r").table, whole.table)
    assert result["fidelity"] == pytest.approx(rs.fit(whole).fidelity(make()).value)
    assert (rs.load("r") + whole).shots == 2 * whole.shots


def test_an_old_run_that_kept_only_a_misleading_name_has_no_target(command):
    rs.run("pauli", "bell", seed=1, out="r")
    record = json.loads(Path("r/journal/state.json").read_text())
    record["version"], record["value"]["inputs"] = 1, [0, 2]
    Path("r/journal/state.json").write_text(json.dumps(record))
    result = command(f"fit r {QUICK}")
    assert "fidelity" not in result
    assert "not the built-in bell" in result["notes"][0]
