"""Physical qubits for wide states: a line or a tree along a device's good couplers."""

import heapq
import math
from collections.abc import Iterable

from qiskit.transpiler import Target

from rhoscope.emulation.couplers import DEAD, Pair, coupler_errors

_BEAM = (4, 40)
"""Paths kept for each end qubit and length. The wider search runs if the first finds none."""
_Path = tuple[float, int, tuple[int, ...]]
"""Its cost, its qubits as a bit mask, and its qubits in order."""


class Costs:
    """What using a qubit or a coupler costs a state, as minus the logarithm of its fidelity."""

    def __init__(self, target: Target) -> None:
        readouts = target.get("measure", {})
        errors = [getattr(readouts.get((q,)), "error", None) or 0 for q in range(target.num_qubits)]
        self.qubits = {q: -math.log1p(-2 * e) for q, e in enumerate(errors) if 2 * e < 1 - 1e-9}
        self.steps: dict[int, list[tuple[int, float]]] = {qubit: [] for qubit in self.qubits}
        """Qubit -> each neighbour, and the cost of adding that."""
        for (a, b), error in sorted(coupler_errors(target).items()):
            if error < DEAD and a in self.qubits and b in self.qubits:
                self.steps[a].append((b, self.qubits[b] - math.log1p(-error)))
                self.steps[b].append((a, self.qubits[a] - math.log1p(-error)))


def as_line(width: int, pairs: Iterable[Pair]) -> list[int] | None:
    """The qubits from end to end, if these pairs join them all in one line."""
    neighbours: dict[int, set[int]] = {qubit: set() for qubit in range(width)}
    for a, b in pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    line = [qubit for qubit in neighbours if len(neighbours[qubit]) == 1][:1]
    while line and len(onward := neighbours[line[-1]] - set(line[-2:])) == 1 and len(line) < width:
        line.append(onward.pop())
    whole = len(set(line)) == width and sum(map(len, neighbours.values())) == 2 * (width - 1)
    return line if whole else None


def best_line(costs: Costs, length: int) -> list[int] | None:
    """A cheap path through so many qubits, by a beam search; None if none was found."""
    for beam in _BEAM:
        paths: dict[int, list[_Path]] = {
            q: [(cost, 1 << q, (q,))] for q, cost in costs.qubits.items()
        }
        for _ in range(length - 1):
            longer: dict[int, dict[int, _Path]] = {}
            for end, candidates in paths.items():
                for qubit, step in costs.steps[end]:
                    for cost, used, path in candidates:
                        if not used >> qubit & 1:
                            entry = (cost + step, used | 1 << qubit, (*path, qubit))
                            longer.setdefault(qubit, {}).setdefault(entry[1], entry)
            paths = {
                end: heapq.nsmallest(beam, candidates.values())
                for end, candidates in longer.items()
            }
        if paths:
            return list(min(candidates[0] for candidates in paths.values())[2])
    return None


def best_tree(costs: Costs, size: int) -> list[Pair] | None:
    """A cheap tree of so many qubits, as (parent, child) from its centre outwards."""
    grown = [tree for root in costs.qubits if (tree := _grown(costs, root, size)) is not None]
    if not grown:
        return None
    edges = min(grown)[1]
    # Grown from its centre, the tree has the least depth.
    for _ in range(2):
        edges = _outwards(edges, edges[-1][1])
    parents, spine = {child: parent for parent, child in edges}, [edges[-1][1]]
    while spine[-1] in parents:
        spine.append(parents[spine[-1]])
    return _outwards(edges, spine[len(spine) // 2])


def _grown(costs: Costs, root: int, size: int) -> tuple[float, list[Pair]] | None:
    total, edges, inside = costs.qubits[root], list[Pair](), {root}
    frontier = sorted((step, root, qubit) for qubit, step in costs.steps[root])
    while frontier and len(inside) < size:
        step, parent, child = heapq.heappop(frontier)
        if child not in inside:
            total += step
            inside.add(child)
            edges.append((parent, child))
            for qubit, onward in costs.steps[child]:
                heapq.heappush(frontier, (onward, child, qubit))
    return (total, edges) if len(inside) == size else None


def _outwards(edges: list[Pair], root: int) -> list[Pair]:
    """The same tree, breadth first from `root`."""
    ordered, reached = [], [root]
    for qubit in reached:
        for edge in edges:
            if qubit in edge and (other := sum(edge) - qubit) not in reached:
                ordered.append((qubit, other))
                reached.append(other)
    return ordered
