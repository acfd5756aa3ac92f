"""The circuits of a qiskit-experiments job: their counts and metadata, sorted by experiment."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment's share of one circuit.

    Attributes:
        clbits: Where its classical bits are in the counts, if other experiments ran beside it.
        circuit: As it ran, if that is known.
        path: Its index in each batch or parallel experiment that holds it, outermost first.
    """

    metadata: Mapping[str, Any]
    counts: Mapping[str, int]
    circuit: Any = None
    clbits: Sequence[int] | None = None
    path: tuple[int, ...] = ()

    def placed(self, bits: Iterable[Any]) -> list[int]:
        """Where some of its own classical bits are in the counts."""
        return [int(bit if self.clbits is None else self.clbits[int(bit)]) for bit in bits]


@dataclass(eq=False)
class Tomography:
    """The records of one state, those of the readout calibration run with it, and notices.

    `calibrated` are the physical qubits of that calibration, if the `experiment` is known.
    `branch` is the one value of its conditional bits to read.
    """

    records: list[Record]
    calibration: list[Record] = field(default_factory=list)
    experiment: Any = None
    calibrated: list[int] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    branch: str | None = None


@contextmanager
def expecting(what: str) -> Iterator[None]:
    """Turn whatever goes wrong with a malformed document into our own error."""
    try:
        yield
    except RhoscopeError:
        raise
    except Exception as error:
        raise RhoscopeError(
            f"it is not {what} ({type(error).__name__}: {str(error)[:60]}). Fetch or save it again."
        ) from None


def is_of_experiments(metadata: Any) -> bool:
    return isinstance(metadata, Mapping) and bool(metadata.keys() & {"m_idx", "composite_metadata"})


def outcomes_of(counts: Mapping[str, int], clbits: Sequence[int]) -> tuple[Array, Array]:
    """The (bits, repeats) of these classical bits; ``clbits[j]`` becomes bit j, from the right."""
    keys = [
        int(key, 16) if key.startswith("0x") else int(key.replace(" ", ""), 2) for key in counts
    ]
    bits = np.array([[key >> bit & 1 for bit in reversed(clbits)] for key in keys], np.uint8)
    return bits, np.array(list(counts.values()))


def _leaves(record: Record) -> Iterator[Record]:
    metadata = record.metadata
    for place, inner in enumerate(metadata.get("composite_metadata", ())):
        clbits = record.clbits
        if "composite_clbits" in metadata:
            clbits = record.placed(metadata["composite_clbits"][place])
        path = (*record.path, int(metadata["composite_index"][place]))
        yield from _leaves(replace(record, metadata=inner, clbits=clbits, path=path))
    if "composite_metadata" not in metadata:
        yield record


def tomographies(records: Iterable[Record]) -> dict[tuple[int, ...], Tomography]:
    """Path -> each tomography. A calibration belongs to those in its own batch."""
    states: dict[tuple[int, ...], Tomography] = {}
    calibrations: list[Record] = []
    others = set()
    for leaf in (leaf for record in records for leaf in _leaves(record)):
        if "m_idx" in leaf.metadata:
            states.setdefault(leaf.path, Tomography([])).records.append(leaf)
        elif "state_label" in leaf.metadata:
            calibrations.append(leaf)
        else:
            others.add(name_of(leaf.path))
    if not states:
        raise RhoscopeError(
            "it holds no tomography counts. Give the data of a "
            "StateTomography or ProcessTomography."
        )
    listed = ", ".join(sorted(others))
    note = f"These experiments are no tomography, and were left out: {listed}."
    for path, state in states.items():
        state.calibration = [leaf for leaf in calibrations if leaf.path[:-1] == path[:-1]]
        state.notes = (note,) * bool(others)
    return states


def name_of(path: tuple[int, ...]) -> str:
    return "/".join(map(str, path))
