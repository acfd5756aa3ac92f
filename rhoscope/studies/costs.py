"""What one experiment of a comparison takes, and what its Fisher information predicts."""

from __future__ import annotations

from typing import Any

import numpy as np

from rhoscope.core.protocol import CircuitRound
from rhoscope.emulation.device import Request
from rhoscope.studies import fisher
from rhoscope.studies.trials import Study


def laboratory_seconds(
    settings: int, events: float, rate: float, switch_time: float = 0.0
) -> float:
    """The time to count `events` in all at `rate` a second, and to change each setting."""
    return events / rate + settings * switch_time


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, size, least in (("days", 86400, 4), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def costs_of(
    study: Study, name: str, found: dict[str, Any], rate: float | None, switch_time: float
) -> dict[str, Any]:
    """What one experiment at the budget takes, and what the Fisher information predicts."""
    requests: list[Request] = []
    shots = found.get("shots_per_circuit") or found["curve"][-1]["shots_per_circuit"]
    data = study.acquire(name, shots, 0, lambda request, _: requests.append(request))
    costs = [study.device.cost(request) for request in requests]
    total, circuits = found.get("shots"), sum(len(request.shots) for request in requests)
    scale = (total or 0) / sum(request.shots.sum() for request in requests)

    def summed(values: list[Any]) -> float | None:
        return None if total is None or None in values else float(scale * sum(values))

    copies = [
        r.shots.sum() * (r.round.copies if isinstance(r.round, CircuitRound) else 1)
        for r in requests
    ]
    seconds = summed([cost.seconds for cost in costs])
    if rate is not None and total is not None:
        seconds = laboratory_seconds(circuits, total, rate, switch_time)
    depths = [cost.two_qubit_depth for cost in costs if cost.two_qubit_depth is not None]
    return {
        "shots": total,
        "settings": len(data.measurement),
        "circuits": circuits,
        "copies": total and round(summed(copies) or 0),
        "two_qubit_depth": max(depths, default=None),
        "pulses": summed([cost.pulses for cost in costs]),
        "seconds": seconds,
        "fisher": _prediction(study, name),
    }


def _prediction(study: Study, name: str) -> dict[str, float] | None:
    """The median infidelity is "coefficient" / total shots, from about "valid_from" shots on."""
    if name.startswith("threshold") or name in ("hom", "comb") or not fisher.applies(study.truth):
        return None
    if (
        study.estimator != "mle"
        or len(study.preparation.qubits) > 12
        or (study.device.noisy and not study.mitigate)
    ):
        return None
    data, rng = study.acquire(name, 2**16, 0), np.random.default_rng(0)
    if study.task == "state":
        draws = [fisher.error_draws(data, study.truth, rng)]
    else:
        rows = [
            np.arange(9 * i, 9 * i + 9) if name == "pair-by-pair" else slice(None)
            for i in range(len(study.pairs))
        ]
        parts = (data.select(r).marginal(pair) for r, pair in zip(rows, study.pairs, strict=True))  # type: ignore[arg-type]
        draws = [
            fisher.error_draws(part, rho, rng) for part, rho in zip(parts, study.truth, strict=True)
        ]
    complete = [found for found in draws if found is not None]
    if len(complete) < len(draws):
        return None
    coefficient, valid_from = (np.median(np.max(complete, axis=0), axis=1) * data.shots).tolist()
    return {"coefficient": coefficient, "valid_from": valid_from}
