import json
import pickle
import threading
from dataclasses import asdict

import numpy as np
import pytest
from helpers import random_rho

import rhoscope as rs
from rhoscope.core.metrics import fidelity
from rhoscope.core.support.display import duration
from rhoscope.studies.compare import advice, workers
from rhoscope.studies.compare.costs import laboratory_seconds
from rhoscope.studies.compare.records import Budget
from rhoscope.studies.compare.trials import Study

SMALL = {"state": "werner:0.8", "protocols": ["pauli", "shadows"], "trials": 20, "infidelity": 0.02}


@pytest.fixture(scope="module")
def serial():
    return rs.compare(**SMALL, workers=1)


def fresh_median(protocol, state, shots, error):
    return np.median(
        [error(rs.run(protocol, state, shots=shots, seed=10**6 + s)) for s in range(120)]
    )


@pytest.mark.parametrize(
    ("name", "protocol", "state", "task"),
    [
        ("pauli", "pauli", "werner:0.8", "state"),
        ("threshold", "threshold", "bell:psi+", "state"),
        ("overlapping", "overlapping", "random:3", "pairs"),
    ],
)
def test_fresh_runs_bracket_the_goal_at_the_bounds_of_the_interval(name, protocol, state, task):
    budget = rs.compare(
        state, task=task, protocols=[name], infidelity=0.005, trials=40, workers=1
    ).protocols[name]
    truth = rs.prepare(state)

    def error(data):
        if task == "state":
            return 1 - fidelity(rs.fit(data).rho, truth.ideal)
        marginals = rs.fit_marginals(data)
        return 1 - fidelity(marginals.rho, truth.marginals(list(marginals))).min()

    low, high = (
        bound / budget["shots"] * budget["shots_per_circuit"] for bound in budget["interval"]
    )
    assert fresh_median(protocol, state, int(0.85 * low), error) > 0.005
    assert fresh_median(protocol, state, int(1.15 * high + 1), error) < 0.005


def test_a_floor_is_not_extrapolated_to_a_win():
    comparison = rs.compare(
        "bell", "fake:manila", protocols=["pauli", "hom"], mitigate=False, trials=20, workers=1
    )
    pauli = comparison.protocols["pauli"]
    assert (pauli["reached"], pauli["shots"], comparison.recommendation["shots"]) == (
        False,
        None,
        None,
    )
    assert 0.02 < pauli["floor"] < 0.2
    assert comparison.not_applicable == {"hom": "it measures one qubit"}


def test_calibration_counts_toward_the_cost():
    budget = rs.compare(
        "bell", "fake:manila", protocols=["pauli"], trials=20, infidelity=0.03, workers=1
    ).protocols["pauli"]
    assert (budget["settings"], budget["circuits"], budget["two_qubit_depth"]) == (9, 11, 1)
    assert budget["shots"] == pytest.approx(13 * budget["shots_per_circuit"], abs=13)
    assert budget["seconds"] == pytest.approx(budget["shots"] * 256e-6, rel=0.02)


def test_hom_counts_two_copies_and_the_chip_its_pulses():
    options = {"trials": 20, "infidelity": 0.03, "workers": 1}
    hom = rs.compare(
        "stokes:0.3,0.4,0.5", protocols=["hom"], **{**options, "infidelity": 0.002}
    ).protocols["hom"]
    assert hom["copies"] == 2 * hom["shots"]
    pauli = rs.compare("bell", "chip", protocols=["pauli"], **options).protocols["pauli"]
    assert pauli["pulses"] == pytest.approx(2 * pauli["shots"])


def test_the_fisher_prediction_matches_the_measured_curve():
    comparison = rs.compare(
        0.7 * random_rho(2, 1) + 0.075 * np.eye(4), protocols=["pauli"], infidelity=1e-4, workers=1
    )
    pauli = comparison.protocols["pauli"]
    assert pauli["fisher"]["valid_from"] < pauli["shots"]
    assert pauli["fisher"]["coefficient"] / 1e-4 == pytest.approx(pauli["shots"], rel=0.12)


def test_unequal_shots_gain_where_the_settings_differ():
    rho = np.diag([0.97, 0.01, 0.01, 0.01])
    allocation = rs.compare(
        rho, protocols=["pauli"], infidelity=1e-4, trials=100, workers=1
    ).allocation
    assert (
        allocation["shares"]["ZZ"]
        != allocation["shares"]["XX"]
        == pytest.approx(allocation["shares"]["YY"], abs=1e-3)
    )
    assert sum(allocation["shares"].values()) == pytest.approx(9, abs=1e-3)
    assert allocation["gain"] > 1.1


def test_the_published_times():
    for qubits, protocol, text in (
        (6, rs.Overlapping(design="halving"), "81.7 h"),
        (6, rs.Pauli(), "118 days"),
    ):
        settings = len(rs.plan(protocol, qubits))
        assert duration(laboratory_seconds(settings, 700 * settings, 0.05)) == text
    budget = rs.compare(**SMALL, workers=1, rate=0.05, switch_time=60).protocols["pauli"]
    assert budget["seconds"] == pytest.approx(budget["shots"] / 0.05 + 9 * 60)


def test_an_interrupted_study_resumes(serial, tmp_path, monkeypatch):
    run, calls = workers.run_trials, []

    def counted(study, *task):
        if len(calls) == 5 and not resumed:
            raise KeyboardInterrupt
        calls.append((study.key, task[0].name, *task[1:]))
        return run(study, *task)

    monkeypatch.setattr(workers, "run_trials", counted)
    resumed = False
    with pytest.raises(KeyboardInterrupt):
        rs.compare(**SMALL, workers=1, out=tmp_path)
    resumed = True
    assert rs.compare(**SMALL, workers=1, out=tmp_path) == serial
    assert len(calls) == len(set(calls))


def test_many_workers_give_the_serial_result(serial, monkeypatch):
    monkeypatch.setattr(Study, "trials", lambda *task: pytest.fail("it ran in this process"))
    assert rs.compare(**SMALL, workers=2) == serial


def test_a_cluster_gives_the_serial_result_even_if_a_worker_is_killed(serial):
    import psutil
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False):
        assert rs.compare(**SMALL, scheduler=cluster.scheduler_address) == serial
        victim, done = psutil.Process(cluster.workers[0].pid), threading.Event()

        def kill_when_busy():
            address = cluster.workers[0].worker_address
            while not done.wait(0.001):
                if cluster.scheduler.workers[address].processing:
                    return victim.kill()

        killer = threading.Thread(target=kill_when_busy)
        killer.start()
        try:
            assert rs.compare(**SMALL, scheduler=cluster.scheduler_address) == serial
        finally:
            done.set()
            killer.join()
        assert not victim.is_running()


def test_results_are_typed_and_still_plain_json(serial):
    pauli = serial.protocols["pauli"]
    assert (pauli.shots, pauli.curve[0].median) == (pauli["shots"], pauli["curve"][0]["median"])
    assert pauli.floor is None and "floor" not in pauli
    again = rs.Comparison(**json.loads(json.dumps(asdict(serial))))
    assert again == serial == pickle.loads(pickle.dumps(serial))
    assert again.protocols["pauli"].fisher.coefficient == pauli["fisher"]["coefficient"]


def test_the_advice_weighs_a_coherent_perturbation(command):
    comparison = command("compare --state bell --protocols threshold,pauli --trials 20 --workers 1")
    threshold, advice = comparison["protocols"]["threshold"], comparison["recommendation"]
    assert threshold["shots"] < comparison["protocols"]["pauli"]["shots"]
    assert threshold["if_off"]["curve"] != threshold["curve"] and threshold["proved_width"] > 0
    assert command(advice["command"].removeprefix("rhoscope"), "--seed", 1)["fidelity"] > 0.97


def test_a_protocol_that_fails_when_perturbed_or_has_a_wider_interval_is_passed_over():
    def budget(shots, if_off, width):
        perturbed = Budget(reached=if_off is not None, curve=[], shots=if_off)
        return Budget(reached=True, curve=[], shots=shots, if_off=perturbed, proved_width=width)

    budgets = {"a": budget(1, None, 0.01), "b": budget(2, 2, 0.2), "c": budget(3, 4, 0.1)}
    assert set(advice._disqualifications(budgets)) == {"a", "b"}
    assert not advice._disqualifications({"a": budgets["a"]})


def test_shadows_that_draw_every_setting_are_not_ranked_beside_pauli():
    comparison = rs.compare("random:1", protocols=["shadows", "pauli"], trials=20, workers=1)
    assert comparison.protocols["shadows"].same_as == comparison.recommendation.shots == "pauli"
    assert [row[0] for row in comparison.table()[1]] == ["pauli = shadows"]
