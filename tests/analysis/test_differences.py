"""Is today's source better than yesterday's?"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import pauli_counts, pauli_probabilities, random_rho, without_timings, words
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rhoscope as rs
from rhoscope.analysis.differences import difference

BELL = np.array([1, 0, 0, 1]) / 2**0.5
QUICK = {"check": False, "resamples": 10, "seed": 1}


def werner(fidelity, shots):
    """Counts without shot noise, and the closed form of their fidelity's standard error."""
    weight = (4 * fidelity - 1) / 3
    rho = weight * np.outer(BELL, BELL) + (1 - weight) * np.eye(4) / 4
    counts = np.array([np.rint(shots * pauli_probabilities(rho, s)) for s in words("XYZ", 2)])
    return rs.load(counts.astype(int)), (3 * (1 - weight**2) / shots) ** 0.5 / 4


@given(*[st.floats(-1, 1)] * 2, *[st.floats(0.01, 1)] * 2)
def test_normal_intervals_give_the_z_test(a, b, error_a, error_b):
    z = norm.ppf(0.975)
    first, second = (rs.Interval(x, x - z * e, x + z * e) for x, e in ((a, error_a), (b, error_b)))
    interval, p_value = difference(first, second)
    error = np.hypot(error_a, error_b)
    assert interval == pytest.approx((b - a, *norm.interval(0.95, b - a, error)))
    assert p_value == pytest.approx(2 * norm.sf(abs(b - a) / error), abs=1e-12)
    assert difference(second, first)[0] == pytest.approx(-interval)


def test_a_gain_that_overlapping_intervals_hide_is_found(command):
    (yesterday, first), (today, second) = werner(0.9, 4320), werner(0.9125, 4320)
    sigmas = 0.0125 / np.hypot(first, second)
    assert 2.5 < sigmas < 2.8
    rs.save(yesterday, "a.csv"), rs.save(today, "b.csv")
    printed = command("fit a.csv b.csv --target bell --seed 1 --no-check")
    a, b = (group["intervals"]["fidelity"] for group in printed["groups"].values())
    gain = printed["differences"][0]
    assert a[1] > b[0] and gain["interval"][0] > 0
    assert (gain["groups"], gain["quantity"]) == (["a.csv", "b.csv"], "fidelity")
    assert gain["value"] == pytest.approx(0.0125, abs=3e-4)
    assert norm.isf(gain["p_value"] / 2) == pytest.approx(sigmas, rel=0.15)
    groups = {name: rs.load(name) for name in ("a.csv", "b.csv")}
    analysis = rs.analyze(groups, "bell", seed=1, check=False)
    assert without_timings(analysis.to_dict()) == without_timings(printed)
    assert str(analysis).startswith("Fidelity, b.csv minus a.csv: +0.01")
    assert "given twice" in command("fit a.csv a.csv", status=2)


def test_what_the_settings_leave_open_is_no_difference():
    """Both are the same state, and each fit fills in what it did not measure in its own way."""
    data = rs.load(pauli_counts(random_rho(1, 3, rank=1), 10**5))
    result = rs.analyze(
        [data.select([0, 2]), data.select([1, 2])], random_rho(1, 3, rank=1), **QUICK
    )
    assert abs(result.differences[0]["value"]) > 0.02
    assert all(entry["interval"][0] <= 0 <= entry["interval"][1] for entry in result.differences)


def test_rates_have_differences_without_intervals_and_each_group_may_have_its_target():
    rates = replace(werner(0.9, 4000)[0], rates=True)
    result = rs.analyze({"a": rates, "b": rates}, {"a": "bell", "b": "product:HH"})
    assert result.differences[0]["value"] == pytest.approx(0.4667 - 0.9, abs=1e-3)
    assert (result.differences[0]["interval"], result.differences[0]["p_value"]) == (None, None)
    with pytest.raises(rs.RhoscopeError, match="no such group"):
        rs.analyze({"a": rates, "b": rates}, {"c": "bell"})


def test_overdispersion_widens_a_difference_and_its_alarm_is_named():
    james = rs.load(Path(__file__).parents[2] / "examples/james2001.csv", right_circular="-i")
    groups = {"james": james, "model": werner(0.93, 10**5)[0]}
    checked, plain = (
        rs.analyze(groups, "bell", seed=1, resamples=10, check=c) for c in (True, False)
    )
    assert np.ptp(checked.differences[0]["interval"]) > 3 * np.ptp(plain.differences[0]["interval"])
    assert "A difference from james" in checked._repr_html_()


@pytest.mark.parametrize(("count", "pairs"), [(3, 3), (22, 41)])
def test_few_groups_are_all_paired_and_many_say_which_are(count, pairs):
    data = rs.load(pauli_counts(random_rho(1, 1), 100))
    result = rs.analyze([data] * count, observables="X", resamples=0, check=False)
    assert sum(entry["quantity"] == "X" for entry in result.differences) == pairs
    assert any("compared with the first" in note for note in result.notes) == (count > 20)


def test_groups_that_are_numbers_are_named_with_their_column(command):
    rows = [
        f"{t},{k},{c + t}"
        for t in (4, 10)
        for k, c in zip("HVDARL", [900, 100, *[500] * 4], strict=True)
    ]
    Path("scan.csv").write_text("\n".join(["temperature,basis,counts", *rows]))
    text = command("fit scan.csv --by temperature --resamples 10 --no-check", status=0)
    assert "temperature 10 minus temperature 4" in text
