"""Which protocol to recommend.

The fewest shots for the intended state are not enough: a protocol may lean on the state being as
expected, or give data that prove little. So each is also tried on a state that is a little off, and
all their fidelity intervals are set side by side at one budget.
"""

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
from rhoscope.protocols.base import Contender, Trial
from rhoscope.protocols.registry import known_protocols
from rhoscope.studies.compare.budget import search
from rhoscope.studies.compare.records import Budget, Recommendation
from rhoscope.studies.compare.trial_store import Trials
from rhoscope.studies.compare.trials import MOST_BOOTSTRAPPED, Bench, Study

OFF_ANGLE = 0.2
"""Radians about Y on qubit 0. It costs a fidelity 1 % at most, as a stale calibration might."""
_WIDER = 1.5
"""An interval this many times the narrowest would need over twice the shots to match it."""
_OFF_TRIALS, _PROOF_TRIALS = 20, 4


def perturbed(intended: Preparation) -> Preparation:
    c, s = math.cos(OFF_ANGLE / 2), math.sin(OFF_ANGLE / 2)
    turn = np.kron(np.eye(2 ** (len(intended.qubits) - 1)), [[c, -s], [s, c]])

    def build() -> Circuit:
        circuit = intended.circuit.copy()
        circuit.ry(OFF_ANGLE, intended.qubits[0])
        return circuit

    def solve() -> Array:
        state = intended.ideal
        return turn @ state if state.ndim == 1 else turn @ state @ turn.T

    return Preparation(intended.name, intended.qubits, build, solve, simulated=intended.simulated)


def with_evidence(
    store: Trials, contenders: Sequence[Contender], budgets: Mapping[str, Budget], goal: float
) -> dict[str, Budget]:
    """The budgets of a whole state, with the shots if it is a little off and the width proved."""
    found, bench = dict(budgets), store.study.bench

    def add(name: str, **more: object) -> None:
        found[name] = Budget.of(found[name] | more)

    for contender in contenders:
        twin = contender.same_as and contender.same_as(found[contender.name].shots_per_circuit or 0)
        if twin and twin in found and found[twin].reached:
            add(contender.name, same_as=twin)
    ranked = [c for c in contenders if found[c.name].reached and not found[c.name].same_as]
    if bench.preparation.dims is not None or not ranked:
        return found
    off = store.of(Bench(perturbed(bench.preparation), bench.backend, "state"), "off")
    for contender in ranked:
        rung = round(math.log2(found[contender.name].shots_per_circuit or 1))
        tried = search(off, contender, goal, _OFF_TRIALS, first=rung, rough=True)
        add(contender.name, if_off=tried)
    if len(bench.preparation.qubits) > MOST_BOOTSTRAPPED:
        return found
    proofs = store.of(Bench(bench.preparation, bench.backend, "fidelity"), "proof")
    common = min(_needed(found[c.name]) for c in ranked)
    common = common if common < math.inf else min(found[c.name].shots or 1 for c in ranked)
    for contender in ranked:
        budget = found[contender.name]
        each = math.ceil(common * (budget.shots_per_circuit or 1) / (budget.shots or 1))
        widths = proofs.get(contender, each, _PROOF_TRIALS)[:, 0]
        add(contender.name, proved_width=float(np.median(widths)), proved_at=round(common))
    return found


def _needed(budget: Budget) -> float:
    """The shots that meet the goal whether or not the state is a little off."""
    both = (budget.shots, (budget.if_off or budget).shots)
    return max(math.inf if shots is None else shots for shots in both)


def _doubts(found: Mapping[str, Budget]) -> dict[str, str]:
    """Name -> why it is not to be recommended. At least one is always left."""
    doubts = {}
    if any(_needed(budget) < math.inf for budget in found.values()):
        failing = (name for name, budget in found.items() if _needed(budget) == math.inf)
        doubts = dict.fromkeys(failing, "it misses the goal if the state is a little off")
    widths = {n: b.proved_width for n, b in found.items() if b.proved_width and n not in doubts}
    for name, width in widths.items():
        if width > _WIDER * (narrowest := min(widths.values())):
            doubts[name] = f"its fidelity interval is wider, {width:.2g} against {narrowest:.2g}"
    return doubts


def recommend(
    study: Study,
    contenders: Sequence[Contender],
    budgets: Mapping[str, Budget],
    goal: float,
    state: str,
) -> Recommendation:
    """`state` is how the command line names it."""
    found = {name: b for name, b in budgets.items() if b.shots is not None and not b.same_as}
    if not found:
        nearest = min(budgets, key=lambda name: budgets[name].floor or np.inf)
        text = (
            f"No protocol reaches {goal:g}. The nearest is {nearest}, at "
            f"{budgets[nearest].floor:.3g}. Relax the goal, or correct the readout."
        )
        return Recommendation(shots=None, time=None, text=text, command=None)
    doubts = _doubts(found)
    # What each would be given: the dearer of its two searches.
    given = {
        name: b.if_off if b.if_off and (b.if_off.shots or 0) > (b.shots or 0) else b
        for name, b in found.items()
    }
    shots = {name: given[name].shots or 0 for name in found if name not in doubts}
    best = min(shots, key=shots.__getitem__)
    text = f"Use {best}, with {shots[best]:,} shots"
    if given[best] is not found[best]:
        text += f" ({found[best].shots:,} if the state is just as intended)"
    ends = {name: given[name].interval or [None, None] for name in shots}
    tied = [n for n in shots if n != best and (ends[n][0] or 0) <= (ends[best][1] or np.inf)]
    text += f"; {', '.join(tied)} would do as well, within error." if tied else "."
    for name, budget in found.items():
        if name != best and (budget.shots or 0) < (found[best].shots or 0):
            why = doubts.get(name) or f"{given[name].shots:,} if the state is a little off"
            text += f" {name} needs only {budget.shots:,}, but {why}."
    timed = {
        name: seconds * shots[name] / (found[name].shots or 1)
        for name in shots
        if (seconds := found[name].seconds) is not None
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
    words = ["rhoscope", "run", protocol.name, "--state", state, *_backend_words(bench.backend)]
    for name, declared in declared_options(type(protocol)).items():
        if (value := getattr(protocol, name)) not in (declared.default, False):
            words += [declared.flag] if value is True else [declared.flag, str(value)]
    words += ["--shots", str(1 if contender.single_shots else shots)]
    words += ["--mitigate"] * study.mitigate
    if (estimator := study.estimators[0].name) != "mle":
        words += ["--estimator", estimator]
    return shlex.join(words)


def _backend_words(backend: object) -> list[str]:
    if not isinstance(backend, Chip):
        return ["--backend", backend if isinstance(backend, str) else "BACKEND"]
    words = ["--backend", "chip"]
    for field in fields(backend):
        if (value := getattr(backend, field.name)) != getattr(Chip(), field.name):
            words += ["--chip", f"{field.name}={','.join(map(str, np.ravel(value)))}"]
    return words
