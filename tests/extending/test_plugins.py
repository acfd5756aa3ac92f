"""A protocol, an estimator or a reader from outside the package takes part in everything."""

import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from helpers import matrix

import rhoscope as rs
from rhoscope.estimators.point import POINT_ESTIMATORS
from rhoscope.protocols.registry import PROTOCOLS

TOYS = Path(__file__).with_name("toys.py")


@pytest.fixture
def plugged(command):
    return lambda line, **options: command(line, "--plugin", TOYS, **options)


def test_a_protocol_runs_plans_and_reports(plugged, command):
    assert "--plugin" in command("run z-first --state bell", status=2)
    result = plugged("run z-first --state random:2 --boost 3 --seed 1 --out r")
    assert (result["population_shots"], result["shots"]) == (3000, 11_000)
    assert result["fidelity"] > 0.97
    assert "Shots on populations" in Path("r/report.html").read_text()
    assert plugged("fit r --no-check")["population_shots"] == 3000
    assert plugged("plan z-first --qubits 2 --out t.csv")["settings"] == ["ZZ"]
    Path("t.csv").write_text(Path("t.csv").read_text().replace(",\n", ",5\n"))
    assert len(plugged("plan z-first --data t.csv")["settings"]) == 8
    assert "belongs to z-first" in plugged("run pauli --state bell --boost 2", status=2)


def test_a_protocol_resumes_with_its_options(plugged):
    toy = runpy.run_path(str(TOYS), run_name="plugin toys.py")["ZFirst"](boost=2)

    def stop(request, data):
        if data is not None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rs.run(toy, "random:2", seed=1, out="r", preview=stop)
    whole = rs.fit(rs.run(toy, "random:2", seed=1)).rho
    assert np.array_equal(matrix(plugged("resume r --no-check")["rho"]), whole)


def test_a_protocol_is_compared_in_other_processes(plugged):
    line = "compare --state werner:0.5 --protocols z-first,pauli --trials 20 --workers 2"
    budgets = plugged(line)["protocols"]
    assert budgets["z-first"]["shots"] == pytest.approx(budgets["pauli"]["shots"], rel=0.4)


def test_a_protocol_joins_compare_and_validate_unasked(plugged):
    PROTOCOLS.entries = {key: x for key, x in PROTOCOLS.entries.items() if key[0] == "threshold"}
    agreements = plugged("validate --shots 200 --seed 1")["protocols"]
    assert list(agreements) == ["threshold", "z-first"]
    assert agreements["z-first"]["fidelity"]["backend"] > 0.9
    assert "z-first" in plugged("compare --state product:H --trials 20 --workers 1")["protocols"]


def test_a_file_in_the_protocols_folder_is_all_that_it_takes(tmp_path):
    shutil.copytree(Path(rs.__file__).parent, tmp_path / "rhoscope")
    (tmp_path / "rhoscope/protocols/again.py").write_text(
        "from rhoscope.circuits.rounds import pauli_round\n"
        "from rhoscope.protocols.base import Protocol\n"
        "from rhoscope.protocols.registry import register_protocol\n"
        "@register_protocol\n"
        "class Again(Protocol):\n"
        "    name = 'again'\n"
        "    def next_round(self, qubits, data=None):\n"
        "        return pauli_round(['Y' * qubits], skipping=data)\n"
    )
    line = [sys.executable, "-m", "rhoscope", "plan", "again", "--qubits", "3"]
    assert "YYY" in subprocess.run(line, cwd=tmp_path, capture_output=True, text=True).stdout


def test_estimators_get_names_options_intervals_and_marginals(plugged):
    line = "run pauli --state bell --seed 1 --no-check --estimator"
    assert plugged(f"{line} blur --white 1")["purity"] == pytest.approx(0.25)
    assert "--estimator blur" in plugged(f"{line} mle --white 1", status=2)
    result = plugged(
        "run overlapping --state w:3 --backend fake:manila --mitigate --no-check "
        "--estimator overshoot --resamples 10 --seed 1"
    )
    low, high = result["marginals"][0]["intervals"]["purity"]
    assert low < result["marginals"][0]["purity"] < high
    assert "not a physical state" in result["notes"][0]


@pytest.mark.parametrize("added", ["registered", "called physical", "listed"])
def test_an_unphysical_estimate_is_shown_as_it_is(added, monkeypatch):
    def stretched(data, tables):
        return 1.3 * POINT_ESTIMATORS["mle"](data, tables) - 0.3 * np.eye(4) / 4

    if added == "listed":
        monkeypatch.setitem(POINT_ESTIMATORS, "stretched", stretched)
    else:
        rs.register_estimator(rs.Estimator("stretched", stretched, physical=added != "registered"))
    data = rs.run("pauli", "bell", seed=1)
    whole, pairs = rs.fit(data, "stretched", seed=1), rs.fit_marginals(data, "stretched", seed=1)
    for estimate in (whole, pairs[0, 1]):
        value, low, high = estimate.purity()
        assert low < 1 < 1.4 < value <= high  # The interval reaches back to the true purity.
        assert value == pytest.approx(np.trace(estimate.rho @ estimate.rho).real)
        assert estimate.fidelity("bell").value > 1.2
    assert "not a physical state" in whole.notes[-1]


def test_a_reader_is_found_by_content_and_has_its_own_options(plugged):
    Path("a.dat").write_bytes(b"CNT\0" + np.array([50, 50, 100, 0, 50, 50], "<u2").tobytes())
    result = plugged("fit a.dat --target product:R --prescale 8 --no-check")
    assert (result["shots"], round(result["fidelity"], 3)) == (2400, 1)
    assert "crosstalk" in plugged("fit a.dat --crosstalk [[1,0],[0,1]]", status=2)
    with pytest.raises(rs.RhoscopeError, match="prescale"):
        rs.load({"H": 1}, prescale=2)


def test_what_cannot_be_registered_is_refused(command):
    @dataclass(frozen=True)
    class Greedy(rs.Pauli):
        shots: int = rs.option("clashes with the command's own.", default=1)

    with pytest.raises(rs.RhoscopeError, match="already has the protocol pauli"):
        rs.register_protocol(Greedy)
    with pytest.raises(rs.RhoscopeError, match="next_round"):
        rs.register_protocol(type("Empty", (rs.Protocol,), {"name": "empty"}))
    with pytest.raises(rs.RhoscopeError, match="already has"):
        rs.register_estimator(rs.Estimator("mle", lambda data, tables: tables))
    for name in ("missing.py", "no.such.module"):
        assert "no plugin" in command(f"--plugin {name} plan pauli", status=2)
    rs.register_protocol(type("Named", (Greedy,), {"name": "greedy"}))
    assert "already has an option --shots" in command("plan pauli", status=2)


def test_data_that_are_not_linear_in_the_state_are_not_fitted_as_if_they_were():
    data = replace(rs.run("pauli", "bell", seed=1), copies=2)
    for work in (rs.fit, rs.fit_marginals, rs.check):
        with pytest.raises(rs.RhoscopeError, match="not linear in the state"):
            work(data)
