"""Mitigated fidelities on the device model, where qubits start in 1 or are misread together.

Usage: mitigation [TRIALS]. It takes about a quarter of an hour.
"""

import itertools
import sys

import numpy as np
from joblib import Parallel, delayed
from studies._common import quietly

import rhoscope as rs
from rhoscope.circuits.dfe.schemes import scheme_for
from rhoscope.emulation.lookup import find_device
from rhoscope.estimators.direct.fidelity import direct_fidelity
from rhoscope.runs.spec import acquisition_of, specify_run

CASES = {
    "clean": ({"init_error": 0}, None),
    "0.2 % stated": ({"init_error": 0.002}, 0.002),
    "1 % stated": ({"init_error": 0.01}, 0.01),
    "1 % unknown": ({"init_error": 0.01}, None),
    "0.5 % joint flips": ({"init_error": 0, "readout_correlation": 0.005}, None),
}
"""The keys of the model, and the initialisation error that the analysis is told."""
STATES = [
    *(("fidelity", f"{name}:{width}") for name in ("ghz", "cluster") for width in (3, 10, 30)),
    *(("pauli", f"ghz:{width}") for width in (2, 3)),
]


def cell(protocol: str, name: str, case: str, trials: int) -> str:
    keys, stated = CASES[case]
    model, state = rs.DeviceModel("fez", **keys), rs.prepare(name)
    device, rows = find_device(model), []
    truth = device.prepared_fidelity(state, state)
    for seed in range(trials):
        options = {"seed": seed, "mitigate": True, "init_error": stated, "device": device}
        data = acquisition_of(specify_run(protocol, state, model, **options), None).run()
        if data.plan is None:
            interval, alarm = (
                rs.fit(data, seed=seed, resamples=100).fidelity(state),
                data.joint_errors,
            )
        else:
            result = direct_fidelity(data, scheme_for(state), data.plan, 0.95)
            interval, alarm = result.fidelity, result.alarms
        covered = interval.low <= truth <= interval.high
        rows.append([covered, bool(alarm), covered or bool(alarm), interval.value - truth])
    covered, alarms, either, bias = np.mean(rows, axis=0)
    return (
        f"{name} by {protocol}, {case}: true {truth:.3f}, bias {bias:+.3f}; covered {covered:.0%}, "
        f"alarms {alarms:.0%}, either {either:.0%} of {trials}"
    )


def main() -> None:
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    cells = [(*state, case, trials) for case, state in itertools.product(CASES, STATES)]
    cells.append(("fidelity", "ghz:100", "0.2 % stated", trials))
    for line in Parallel(-1, return_as="generator")(
        delayed(quietly)(cell, *each) for each in cells
    ):
        print(line, flush=True)
