"""The dataset of a run before it is made: the right settings, with made-up counts."""

from dataclasses import replace

import numpy as np

from rhoscope.circuits.axes import axis_round
from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.rounds import CircuitRound, Round
from rhoscope.core.data.counts import DENSE_QUBITS, Counts, PackedCounts
from rhoscope.core.data.dataset import Dataset
from rhoscope.protocols.base import Protocol
from rhoscope.runs.acquisition import with_round

_READOUT = np.array([[99, 1], [1, 99]])


def placeholder(
    protocol: Protocol, preparation: Preparation, shots: int, mitigate: bool, uneven: bool
) -> Dataset | None:
    """That of the first round, marked "adaptive" if later rounds may add settings. None if the
    protocol cannot take made-up counts. `uneven` is for settings that keep different shares of
    their shots."""
    size = protocol.register(preparation)
    if (first := protocol.next_round(size)) is None:
        return None
    try:
        data = first.collect(_counts(first, preparation, shots, uneven))
        if protocol.turns_freely and not isinstance(first, CircuitRound):
            tilted = axis_round([",".join(["45/45"] * size)])
            data = with_round(data, tilted.collect(_counts(tilted, preparation, shots, uneven)))
        elif data.selection != "adaptive" and protocol.next_round(size, data) is not None:
            data = replace(data, selection="adaptive")
    except Exception:  # A user's protocol may rightly object. Real faults show in the real run.
        return None
    if mitigate and not isinstance(first, CircuitRound):
        return data.with_calibration(np.tile(_READOUT, (data.width, 1, 1)))
    return data


def _counts(round_: Round, preparation: Preparation, shots: int, uneven: bool) -> Counts:
    """All of a setting's shots give the first outcome. A large table takes no memory."""
    settings = len(round_.labels)
    each = np.full(settings, shots)
    if round_.shares is not None:
        each = np.maximum(np.rint(shots * round_.shares), 1).astype(int)
    each[0] += uneven
    if not isinstance(round_, CircuitRound):
        width = len(round_.rotations)
    elif round_.measurement is not None:
        return np.full(round_.measurement.shape, shots)
    else:
        width = len(round_.build(preparation)[0].qubits)
    if width <= DENSE_QUBITS and np.ptp(each) == 0:
        return np.broadcast_to(each[0] * (np.arange(2**width) == 0), (settings, 2**width))
    bits = np.zeros((settings, -(-width // 8)), np.uint8)
    packed = PackedCounts(width, bits, each, np.arange(settings + 1))
    return packed.table(range(width)) if width <= DENSE_QUBITS else packed
