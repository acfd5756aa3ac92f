"""The search for the shots at which a contender's median infidelity meets the goal."""

import math

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.protocols.base import Contender
from rhoscope.studies.compare.records import Budget, CurvePoint
from rhoscope.studies.compare.trial_store import Trials

_PILOT_TRIALS = 20
"""Trials that place a budget above or below the goal, before the full number is spent on two."""
_FIRST, _LAST = 7, 24
"""Shots per circuit are powers of two; these are the first exponent tried and the largest."""
_LAST_WIDE = 16
"""The largest where each shot is drawn on its own; one experiment then takes seconds."""
_LAST_WIDE_FIDELITY = 12
"""The same where the number of circuits grows too."""
_WIDTHS = 10
"""Trials at each budget, where they give the width of a confidence interval."""
_PLATEAU_FROM, _PLATEAU_DOUBLINGS, _PLATEAU_RATIO = 14, 4, 0.7
"""A curve has reached a plateau if, from this exponent on, this many doublings of the shots leave
this share of the error. Shot noise alone would leave a quarter or less."""


def search(
    trials: Trials,
    contender: Contender,
    goal: float,
    count: int,
    *,
    first: int = _FIRST,
    coarse: bool = False,
) -> Budget:
    """Bracket the goal between two measured budgets and interpolate. Nothing is extrapolated.

    It starts at 2^`first` shots a circuit. A `coarse` search measures no budget for the
    confidence interval alone.
    """
    medians: dict[int, float] = {}
    expensive = trials.study.bench.wide and not trials.study.draws_pairs_alone(contender)
    last = _LAST_WIDE if expensive else _LAST
    if trials.study.bench.task == "fidelity":  # Widths hardly vary, and each is expensive.
        count = _WIDTHS
        last, first = (_LAST_WIDE_FIDELITY, 3) if expensive else (last, first)

    def measure(exponent: int, number: int) -> float:
        medians[exponent] = float(
            np.median(trials.get(contender, 2**exponent, min(number, count))[:, 0])
        )
        return medians[exponent]

    measure(first, _PILOT_TRIALS)
    while True:
        high = min(
            (exponent for exponent, median in medians.items() if median <= goal), default=None
        )
        low = max((r for r in medians if high is None or r < high), default=None)
        if high is None:
            assert low is not None
            earlier = [
                medians[exponent] for exponent in medians if exponent <= low - _PLATEAU_DOUBLINGS
            ]
            levelled = (
                low >= _PLATEAU_FROM
                and bool(earlier)
                and medians[low] > _PLATEAU_RATIO * min(earlier)
            )
            if not (levelled or low == last):
                measure(
                    min(low + int(np.clip(math.log2(medians[low] / goal) + 1, 1, 4)), last),
                    _PILOT_TRIALS,
                )
            elif measure(low, count // 2) > goal:
                curve = _curve(trials, contender.name)
                return Budget(reached=False, floor=medians[low], levelled=levelled, curve=curve)
        elif low is None and high > 0:
            measure(
                max(high - int(np.clip(math.log2(goal / medians[high]) + 1, 1, 3)), 0),
                _PILOT_TRIALS,
            )
        elif low is not None and high - low > 1:
            measure((low + high) // 2, _PILOT_TRIALS)
        elif measure(high, count) <= goal and (low is None or measure(low, count) > goal):
            for reach in (0,) if coarse else (1, 2, 3):
                exponents = [r for r in range(high - 1 - reach, high + 1 + reach) if 0 <= r <= last]
                tables = [
                    trials.get(contender, 2**exponent, min(_PILOT_TRIALS, count))
                    for exponent in exponents
                ]
                shots, interval, each = _crossing(exponents, tables, high, goal)
                if None not in interval:
                    break
            curve = _curve(trials, contender.name)
            return Budget(
                reached=True, shots=shots, interval=interval, shots_per_circuit=each, curve=curve
            )


def _crossing(
    exponents: list[int], tables: list[Array], high: int, goal: float
) -> tuple[int | None, list[int | None], int]:
    """Where the log-log line through the medians meets the goal: the total shots, their bootstrap
    confidence interval, and the shots per circuit."""
    rng = np.random.default_rng(0)
    medians = np.log(
        [
            [np.median(t[:, 0]), *np.median(rng.choice(t[:, 0], (1000, len(t))), axis=1)]
            for t in tables
        ]
    )
    start, places = exponents.index(high), []
    for column in medians.T - math.log(goal):
        index = start
        while index < len(exponents) and column[index] > 0:
            index += 1
        while 0 < index < len(exponents) and column[index - 1] <= 0:
            index -= 1
        if index in (0, len(exponents)):
            places.append(float(index))
        else:
            places.append(index - column[index] / (column[index] - column[index - 1]))
    totals = np.log([table[:, 1].mean() for table in tables])

    def total(place: float) -> int | None:
        # Past the last budget the interval is open; below the first, unless that is one shot, too.
        if place >= len(exponents) or (place == 0 and exponents[0] > 0):
            return None
        return math.ceil(math.exp(np.interp(place, range(len(exponents)), totals)) - 1e-6)

    bounds = np.quantile(places[1:], [0.025, 0.975], method="nearest")
    each = math.ceil(2 ** (exponents[0] + places[0]))
    return total(places[0]), [total(bounds[0]), total(bounds[1])], each


def _curve(trials: Trials, name: str) -> list[CurvePoint]:
    points = []
    for (contender, shots), rows in sorted(trials.rows.items()):
        if contender == name:
            errors, totals = np.transpose(rows)
            low, median, high = np.quantile(errors, [0.25, 0.5, 0.75]).tolist()
            points.append(
                CurvePoint(
                    shots=float(totals.mean()),
                    shots_per_circuit=shots,
                    trials=len(rows),
                    median=median,
                    lower_quartile=low,
                    upper_quartile=high,
                )
            )
    return points
