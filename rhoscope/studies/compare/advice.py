"""Which protocol to recommend.

The fewest shots for the intended state are not enough: a protocol may rely on the state being as
expected, or give data that certify little. So each is also tried under a coherent perturbation, and
their confidence intervals of the fidelity are compared at one budget.
"""

import itertools
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass

import numpy as np

from rhoscope.circuits.preparation import Circuit, Preparation
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.support.display import duration
from rhoscope.core.support.options import declared_options
from rhoscope.emulation.chip.device import Chip
from rhoscope.emulation.device_model import DeviceModel
from rhoscope.protocols.base import Contender, Trial
from rhoscope.protocols.registry import known_protocols
from rhoscope.studies.compare.budget import search
from rhoscope.studies.compare.records import Budget, Recommendation
from rhoscope.studies.compare.trial_store import Trials
from rhoscope.studies.compare.trials import MOST_BOOTSTRAPPED, Bench, Study

OFF_ANGLE = 0.2
"""The coherent perturbation, in radians about Y on qubit 0. It costs a fidelity 1 % at most, as a
stale calibration might."""
_WIDER = 1.5
"""An interval this many times the narrowest would need over twice the shots to match it."""
_PERTURBED_TRIALS, _INTERVAL_TRIALS = 20, 4


def perturbed(intended: Preparation) -> Preparation:
    c, s = math.cos(OFF_ANGLE / 2), math.sin(OFF_ANGLE / 2)
    rotation = np.kron(np.eye(2 ** (len(intended.qubits) - 1)), [[c, -s], [s, c]])

    def build() -> Circuit:
        circuit = intended.circuit.copy()
        circuit.ry(OFF_ANGLE, intended.qubits[0])
        return circuit

    def solve() -> Array:
        state = intended.ideal
        return rotation @ state if state.ndim == 1 else rotation @ state @ rotation.T

    return Preparation(intended.name, intended.qubits, build, solve, simulated=intended.simulated)


def with_evidence(
    store: Trials, contenders: Sequence[Contender], budgets: Mapping[str, Budget], goal: float
) -> dict[str, Budget]:
    """The budgets of a whole state, with the shots under a coherent perturbation and the width of
    the fidelity's confidence interval."""
    extended, bench = dict(budgets), store.study.bench

    def add(name: str, **more: object) -> None:
        extended[name] = Budget.of(extended[name] | more)

    for contender in contenders:
        twin = contender.same_as and contender.same_as(
            extended[contender.name].shots_per_circuit or 0
        )
        if twin and twin in extended and extended[twin].reached:
            add(contender.name, same_as=twin)
    ranked = [c for c in contenders if extended[c.name].reached and not extended[c.name].same_as]
    if bench.preparation.dims is not None or not ranked:
        return extended
    perturbed_trials = store.of(
        Bench(perturbed(bench.preparation), bench.backend, "state", bench.decouple), "off"
    )
    for contender in ranked:
        exponent = round(math.log2(extended[contender.name].shots_per_circuit or 1))
        tried = search(
            perturbed_trials, contender, goal, _PERTURBED_TRIALS, first=exponent, coarse=True
        )
        add(contender.name, if_off=tried)
    if len(bench.preparation.qubits) > MOST_BOOTSTRAPPED:
        return extended
    interval_trials = store.of(
        Bench(bench.preparation, bench.backend, "fidelity", bench.decouple), "proof"
    )
    common = min(_needed(extended[c.name]) for c in ranked)
    common = common if common < math.inf else min(extended[c.name].shots or 1 for c in ranked)
    for contender in ranked:
        budget = extended[contender.name]
        each = math.ceil(common * (budget.shots_per_circuit or 1) / (budget.shots or 1))
        widths = interval_trials.get(contender, each, _INTERVAL_TRIALS)[:, 0]
        add(contender.name, proved_width=float(np.median(widths)), proved_at=round(common))
    return extended


def _needed(budget: Budget) -> float:
    """The shots that meet the goal both with and without the coherent perturbation."""
    both = (budget.shots, (budget.if_off or budget).shots)
    return max(math.inf if shots is None else shots for shots in both)


def _disqualifications(budgets: Mapping[str, Budget]) -> dict[str, str]:
    """Name -> why it is not to be recommended. At least one is always left."""
    reasons = {}
    if any(_needed(budget) < math.inf for budget in budgets.values()):
        failing = (name for name, budget in budgets.items() if _needed(budget) == math.inf)
        reasons = dict.fromkeys(failing, "it misses the goal under a coherent perturbation")
    widths = {n: b.proved_width for n, b in budgets.items() if b.proved_width and n not in reasons}
    for name, width in widths.items():
        if width > _WIDER * (narrowest := min(widths.values())):
            reasons[name] = f"its fidelity interval is wider, {width:.2g} against {narrowest:.2g}"
    return reasons


def recommend(
    study: Study,
    contenders: Sequence[Contender],
    budgets: Mapping[str, Budget],
    goal: float,
    state: str,
) -> Recommendation:
    """`state` is how the command line names it."""
    ranked = {name: b for name, b in budgets.items() if b.shots is not None and not b.same_as}
    if not ranked:
        nearest = min(budgets, key=lambda name: budgets[name].floor or np.inf)
        text = (
            f"No protocol reaches {goal:g}. The nearest is {nearest}, at "
            f"{budgets[nearest].floor:.3g}. Relax the goal, or correct the readout."
        )
        return Recommendation(shots=None, time=None, text=text, command=None)
    disqualified = _disqualifications(ranked)
    # What each would be given: the more expensive of its two searches.
    given = {
        name: b.if_off if b.if_off and (b.if_off.shots or 0) > (b.shots or 0) else b
        for name, b in ranked.items()
    }
    shots = {name: given[name].shots or 0 for name in ranked if name not in disqualified}
    best = min(shots, key=shots.__getitem__)
    text = f"Use {best}, with {shots[best]:,} shots"
    if given[best] is not ranked[best]:
        text += f" ({ranked[best].shots:,} if the state is unperturbed)"
    bounds = {name: given[name].interval or [None, None] for name in shots}
    tied = [n for n in shots if n != best and (bounds[n][0] or 0) <= (bounds[best][1] or np.inf)]
    text += f"; {', '.join(tied)} would do as well, within error." if tied else "."
    for name, budget in ranked.items():
        if name != best and (budget.shots or 0) < (ranked[best].shots or 0):
            why = disqualified.get(name) or f"{given[name].shots:,} under a coherent perturbation"
            text += f" {name} needs only {budget.shots:,}, but {why}."
    timed = {
        name: seconds * shots[name] / (ranked[name].shots or 1)
        for name in shots
        if (seconds := ranked[name].seconds) is not None
    }
    fastest = min(timed, key=timed.__getitem__, default=None)
    if fastest is None:
        text += " For times, give a count rate or a backend with durations."
    else:
        text += f" Least time: {fastest}, with {duration(timed[fastest])}."
    contender = next(c for c in contenders if c.name == best)
    command = _command(study, contender, given[best].shots_per_circuit or 1, state)
    return Recommendation(shots=best, time=fastest, text=text, command=command)


def _command(study: Study, contender: Contender, shots: int, state: str) -> str | None:
    """None if the command line cannot say it."""
    bench = study.bench
    size, calibratable = len(bench.preparation.qubits), bench.device.calibratable
    protocol = contender.make(Trial(bench.task, size, shots, 0, study.mitigate, calibratable))
    if known_protocols().get(protocol.name) is not type(protocol) or not is_dataclass(protocol):
        return None
    arguments = [
        "rhoscope",
        "run",
        protocol.name,
        "--state",
        state,
        *_backend_arguments(bench.backend),
    ]
    for name, declared in declared_options(type(protocol)).items():
        if (value := getattr(protocol, name)) not in (declared.default, False):
            arguments += [declared.flag] if value is True else [declared.flag, str(value)]
    arguments += ["--shots", str(1 if contender.single_shots else shots)]
    arguments += ["--mitigate"] * study.mitigate + ["--decouple"] * bench.decouple
    if (estimator := study.estimators[0].name) != "mle":
        arguments += ["--estimator", estimator]
    return shlex.join(arguments)


def _backend_arguments(backend: object) -> list[str]:
    if isinstance(backend, DeviceModel):
        keys = (["--noise", f"{key}={value}"] for key, value in backend._keys.items())
        return ["--backend", f"realistic:{backend._as_text or 'NAME'}", *itertools.chain(*keys)]
    if not isinstance(backend, Chip):
        return ["--backend", backend if isinstance(backend, str) else "BACKEND"]
    arguments = ["--backend", "chip"]
    for field in fields(backend):
        if (value := getattr(backend, field.name)) != getattr(Chip(), field.name):
            arguments += ["--chip", f"{field.name}={','.join(map(str, np.ravel(value)))}"]
    return arguments
