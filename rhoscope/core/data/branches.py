"""Counts that include a circuit's mid-circuit measurement bits, sorted by the value of those."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rhoscope.core.data.counts import DENSE_QUBITS, Counts, PackedCounts, setting_totals, shots_of
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.experiment import Condition
from rhoscope.core.data.processes import with_loss
from rhoscope.core.errors import RhoscopeError

MOST_BITS = 8
"""So there are at most 256 branches, each of which gets its own fit."""


def require_few_bits(count: int) -> None:
    if count > MOST_BITS:
        raise RhoscopeError(
            f"{count} bits of the circuit's own would give {2**count:,} states. Measure at most "
            f"{MOST_BITS} mid-circuit."
        )


def branches_of(
    counts: Counts, bits: int, collect: Callable[[Counts], Dataset]
) -> dict[str, Dataset]:
    """A dataset for every value of each outcome's leftmost `bits`, even one that never occurred."""
    settings, outcomes, repeats = shots_of(counts)
    values, rest = outcomes[:, :bits] @ 2 ** np.arange(bits)[::-1], outcomes[:, bits:]
    sent, width, datasets = setting_totals(counts), rest.shape[1], {}
    for value in range(2**bits):
        kept = values == value
        offsets = np.searchsorted(settings[kept], np.arange(len(sent) + 1))
        packed = PackedCounts(width, np.packbits(rest[kept], axis=1), repeats[kept], offsets)
        data = collect(packed.table(range(width)) if width <= DENSE_QUBITS else packed)
        # How often a branch of a process occurs depends on the input, and is part of the answer.
        data = with_loss(data, sent) if data.inputs else data
        name = f"{value:0{bits}b}"
        datasets[name] = replace(data, condition=Condition(name, int(sent.sum())))
    return datasets
