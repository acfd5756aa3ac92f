"""Fresh runs, with new seeds, at the budgets that `compare` reports."""

import numpy as np
from studies._common import repeat

import rhoscope as rs
from rhoscope.estimators.registry import estimators_named
from rhoscope.protocols.registry import known_contenders
from rhoscope.studies.compare.trials import Bench, Study, run_trials

CASES = [
    ("ghz:3", "fake:manila", "state", ["pauli", "threshold", "shadows"]),
    ("random:3", "aer", "pairs", ["overlapping", "overlapping-halving", "pair-by-pair"]),
    ("bell", "aer", "state", ["threshold-projectors"]),
    ("stokes:0.3,-0.4,0.5", "aer", "state", ["hom"]),
    ("comb:2", "poisson", "state", ["comb"]),
]


def fresh(index: int, study: Study, name: str, shots: int) -> list[list[float]]:
    return run_trials(study, known_contenders()[name], shots, range(20 * index, 20 * index + 20))


def main() -> None:
    for state, backend, task, names in CASES:
        comparison = rs.compare(state, backend, task=task, trials=40, protocols=names)
        study = Study(
            Bench(rs.prepare(state), backend, task),
            tuple(estimators_named("mle")),
            comparison.mitigated,
            999,
            state,
        )
        for name, result in comparison.protocols.items():
            if result["reached"]:
                # Each bound of the interval, and the budget itself, as shots per circuit.
                scale = result["shots_per_circuit"] / result["shots"]
                budgets = [result["interval"][0], result["shots"], result["interval"][1]]
                medians = [
                    np.median(repeat(fresh, 6, study, name, round(scale * b))[..., 0])
                    for b in budgets
                ]
                shown = ", ".join(f"{b:,}: {m:.4f}" for b, m in zip(budgets, medians, strict=True))
                print(f"{state}, {name}: {shown}", flush=True)
