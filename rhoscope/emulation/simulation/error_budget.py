"""Where a modelled device loses a pure state's fidelity.

The errors are switched on in stages, and each stage is charged the fall in fidelity that it
causes: first all that is incoherent, then ZZ, then detuning, then the readout. So the parts add up.
Within a stage, each error's share goes as the logarithm of the fidelity that it alone would leave.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

from rhoscope.emulation.device import ErrorBudget
from rhoscope.emulation.simulation.emulators import Emulator, Twirled

_STAGES = (
    ("two_qubit_gates", "one_qubit_gates", "idling", "initialisation"),
    ("zz",),
    ("detuning",),
    ("readout",),
)
_MOST_LISTED = 10
_DIGITS = 6


def error_budget(emulator: Emulator) -> ErrorBudget | None:
    """None if the noiseless state is mixed. The emulator's last gates stand for the readout."""
    if not emulator.is_pure:
        return None
    infidelities, present = emulator.infidelities, {gate.source for gate in emulator.gates}
    sources = {source: 0.0 for stage in _STAGES for source in stage}
    places: dict[tuple[int, ...], float] = defaultdict(float)
    later, fidelity = set(sources), 1.0
    for stage in _STAGES:
        later -= set(stage)
        if present.isdisjoint(stage):
            continue
        before = fidelity
        fidelity = emulator.fidelity([gate for gate in emulator.gates if gate.source not in later])
        weights = [
            (gate, -math.log(max(1 - max(alone, 0), 1e-3)))
            for gate, alone in infidelities
            if gate.source in stage
        ]
        total = sum(weight for _, weight in weights)
        for gate, weight in weights if total else ():
            share = (before - fidelity) * weight / total
            sources[gate.source] += share
            if gate.source != "readout":
                places[gate.place or tuple(sorted(gate.qubits))] += share
    ranked = sorted(places.items(), key=lambda item: -item[1])

    def worst(size: int) -> Sequence[tuple[tuple[int, ...], float]]:
        own = [(place, round(cost, _DIGITS)) for place, cost in ranked if len(place) == size]
        return [(place, cost) for place, cost in own[:_MOST_LISTED] if cost > 0]

    return ErrorBudget(
        fidelity=round(fidelity + sources["readout"], _DIGITS),
        infidelity={source: round(cost, _DIGITS) + 0.0 for source, cost in sources.items()},
        qubits=[{"qubit": qubit, "infidelity": cost} for (qubit,), cost in worst(1)],
        couplers=[{"qubits": list(pair), "infidelity": cost} for pair, cost in worst(2)],
        twirled=isinstance(emulator, Twirled),
    )
