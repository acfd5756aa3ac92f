"""Other laboratories' counts give their known answers, through the command line."""

import json

import numpy as np
import pytest
from helpers import matrix


def test_james(command, measured):
    line = ("--right-circular=-i", measured / "james2001/counts.csv")
    linear = matrix(command("fit --estimator linear", *line)["rho"])
    assert np.linalg.eigvalsh(linear) == pytest.approx([-0.0653, -0.0244, 0.0681, 1.0215], abs=1e-4)
    assert linear[0, 3] == pytest.approx(0.5192 + 0.0380j, abs=1e-4)
    result = command("fit --target bell", *line)
    assert [result[k] for k in ("fidelity", "purity", "concurrence")] == pytest.approx(
        [0.9597, 0.9321, 0.921], abs=2e-4
    )
    assert (result["right_circular"], result["systematic_error"]) == ("-i", True)
    assert "no physical state" in result["reason"]


@pytest.mark.parametrize("name", ["a1", "b2", "c1"])
def test_ions(command, measured, name):
    authors = matrix(json.loads((measured / "ions/authors-mle.json").read_text())[name])
    assert (
        np.abs(
            matrix(command("fit --no-check", measured / f"ions/{name}.csv")["rho"]) - authors
        ).max()
        < 1e-4
    )


def test_ibm_w2(command, measured):
    path = measured / "ibm-w2/counts.csv"
    assert command("fit --target w:2", path)["fidelity"] == pytest.approx(0.9699, abs=1e-4)
    result = command("fit --target w:2 --estimator bayes --prior bures --seed 1", path)
    rho = matrix(result["rho"])
    assert result["fidelity"] == pytest.approx(0.9471, abs=0.004)
    assert [*rho.diagonal(), rho[1, 2]] == pytest.approx(
        [0.0264, 0.4984, 0.4632, 0.0119, 0.4662 - 0.0364j], abs=0.004
    )
    assert result["other_prior"]["prior"] == "spiked"
    assert result["other_prior"]["fidelity"] > result["fidelity"] + 0.01


def test_frequency_bin(command, measured):
    result = command("fit --target bell:psi+", measured / "frequency-bin/counts.csv")
    assert (result["determined"], result["parameters"]) == (9, 16)
    assert result["intervals"]["fidelity"] == result["fidelity_range"]
    assert 0.85 < result["fidelity_range"][0] < result["fidelity"]


def test_kwiat_one_detector(command, measured):
    result = command("fit", measured / "kwiat-one-detector/pythoneval_video.txt")
    assert (result["purity"], result["concurrence"]) == pytest.approx((0.9109, 0.9224), abs=1e-3)
    assert matrix(result["rho"])[0, 3] == pytest.approx(-0.082 - 0.451j, abs=1e-3)


def test_kwiat_two_detectors(command, measured):
    folder = measured / "kwiat-two-detectors"
    result = command(
        "fit --target bell:psi+",
        folder / "bell_psi_data.txt",
        "--config",
        folder / "bell_psi_conf.txt",
    )
    assert (result["purity"], result["fidelity"]) == pytest.approx((0.7383, 0.797), abs=5e-4)
    assert result["systematic_error"]
    assert "contradict each other" in result["reason"]


def test_spdc_rates(command, measured):
    path = measured / "spdc-rates/counts.csv"
    result = command("fit --target bell", path)
    assert result["fidelity"] == pytest.approx(0.9959, abs=1e-4)
    assert not result["intervals"]
    assert "integration time" in result["notes"][0]
    assert "fidelity" in command("fit --target bell --time 50", path)["intervals"]
