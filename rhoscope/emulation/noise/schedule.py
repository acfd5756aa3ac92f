"""When each instruction of a circuit runs, and so how long qubits wait, alone and side by side."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit

from rhoscope.emulation.couplers import Pair


class Run(NamedTuple):
    instruction: Any
    qubits: tuple[int, ...]


class Initialise(NamedTuple):
    qubit: int


class Wait(NamedTuple):
    qubit: int
    seconds: float


class WaitTogether(NamedTuple):
    pair: Pair
    seconds: float


Event: TypeAlias = Run | Initialise | Wait | WaitTogether
Duration: TypeAlias = Callable[[Any, tuple[int, ...]], float]
"""The seconds of an instruction on these physical qubits."""

_TICKS = 10**15
"""In a second. Times are whole numbers, so that those which should be equal are."""
_IDLE = ("delay", "id")


def runs_of(circuit: QuantumCircuit, wires: Sequence[int] | None = None) -> list[Run]:
    """`wires` are the physical qubits of a block of control flow."""
    index = dict(zip(circuit.qubits, wires or range(circuit.num_qubits), strict=True))
    return [Run(i, tuple(index[qubit] for qubit in i.qubits)) for i in circuit.data]


def as_written(runs: Sequence[Run], duration: Duration) -> list[Event]:
    """Qubits wait only in the circuit's own delays, as in Aer's models."""
    return [
        Wait(run.qubits[0], duration(*run)) if run.instruction.name == "delay" else run
        for run in runs
    ]


def latest_times(runs: Sequence[Run], duration: Duration) -> list[tuple[int, int]]:
    """The start and end of each, as late as possible, in ticks; the circuit ends at 0.

    That is IBM's default, and Qiskit's `ALAPScheduleAnalysis`, which cannot take control flow.
    The final measurements start together, at 0.
    """
    busy_from: dict[Any, int] = defaultdict(int)
    times, final = [], True
    classical = {"variables", *(bit for run in runs for bit in run.instruction.clbits)}
    for instruction, qubits in reversed(runs):
        final = final and instruction.name == "measure"
        computes = instruction.is_control_flow() or instruction.name == "store"
        wires = [*qubits, *(classical if computes else instruction.clbits)]
        end = min((busy_from[wire] for wire in wires), default=0)
        start = end - (0 if final else round(duration(instruction, qubits) * _TICKS))
        busy_from.update(dict.fromkeys(wires, start))
        times.append((start, end))
    return times[::-1]


def total_seconds(runs: Sequence[Run], duration: Duration) -> float:
    return -min((start for start, _ in latest_times(runs, duration)), default=0) / _TICKS


def scheduled(
    runs: Sequence[Run],
    duration: Duration,
    couplers: Iterable[Pair],
    measured: Iterable[int] = (),
    prepared: Set[int] = frozenset(),
) -> list[Event]:
    """The instructions in order of time, with what happens between them.

    A qubit stays as it was initialised until its first gate, unless it is `prepared` and so holds a
    state from the start. It waits between its gates, and if it is `measured` after the last. Each
    wait comes in two halves, before and after what it shares with its neighbours: that makes the
    error of taking relaxation and ZZ in turn one of second order.
    """
    times = latest_times(runs, duration)
    free_from = dict.fromkeys(prepared, min((start for start, _ in times), default=0))
    waits: dict[int, list[tuple[int, int]]] = defaultdict(list)
    # Sorted by time; then what takes no time, in the circuit's order, lies between two waits.
    timed: list[tuple[int, int, Event]] = []

    def arrive(qubit: int, time: int) -> None:
        if qubit not in free_from:
            timed.append((time, 1, Initialise(qubit)))
        elif (since := free_from[qubit]) < time:
            waits[qubit].append((since, time))
            half = Wait(qubit, (time - since) / 2 / _TICKS)
            timed.extend([(since, 2, half), (time, 0, half)])

    for run, (start, end) in zip(runs, times, strict=True):
        if run.instruction.name in (*_IDLE, "barrier"):
            continue
        for qubit in run.qubits:
            arrive(qubit, start)
            free_from[qubit] = end
        timed.append((start, 1, run))
        if run.instruction.name == "reset":
            timed.append((start, 1, Initialise(run.qubits[0])))
    for qubit in measured:
        arrive(qubit, 0)
    for a, b in couplers:
        for start, end in _overlaps(waits.get(a, []), waits.get(b, [])):
            timed.append((start, 3, WaitTogether((a, b), (end - start) / _TICKS)))
    return [event for _, _, event in sorted(timed, key=lambda entry: entry[:2])]


def _overlaps(
    first: list[tuple[int, int]], second: list[tuple[int, int]]
) -> Iterator[tuple[int, int]]:
    i = j = 0
    while i < len(first) and j < len(second):
        start, end = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if start < end:
            yield start, end
        i, j = (i + 1, j) if first[i][1] == end else (i, j + 1)
