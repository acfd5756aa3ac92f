"""An order of the qubits in which few of their couplings cross any one cut."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

Neighbours = dict[int, set[int]]

_STARTS = 12
"""Sweeps tried for each connected part, from qubits spread along it."""


def good_order(qubits: Iterable[int], pairs: Iterable[Sequence[int]]) -> list[int]:
    """Each connected part in turn, in the best of a few orders."""
    neighbours: Neighbours = {qubit: set() for qubit in qubits}
    for a, b in pairs:
        neighbours[a].add(b)
        neighbours[b].add(a)
    order: list[int] = []
    placed: set[int] = set()
    for qubit in sorted(neighbours):
        if qubit not in placed:
            part = list(_parents(neighbours, qubit))
            order += min(_candidates(neighbours, part), key=lambda way: _cost(neighbours, way))
            placed.update(part)
    return order


def _cost(neighbours: Neighbours, order: list[int]) -> int:
    """Each coupling across a cut multiplies its bond dimension by about 4."""
    behind: set[int] = set()
    crossing = total = 0
    for qubit in order:
        crossing += len(neighbours[qubit]) - 2 * len(neighbours[qubit] & behind)
        behind.add(qubit)
        total += 4**crossing
    return total


def _parents(neighbours: Neighbours, root: int) -> dict[int, int]:
    """Qubit -> its parent in a breadth-first tree, nearest the root first."""
    parents, queue = {root: root}, [root]
    for qubit in queue:
        for other in sorted(neighbours[qubit] - parents.keys()):
            parents[other] = qubit
            queue.append(other)
    return parents


def _candidates(neighbours: Neighbours, part: list[int]) -> Iterator[list[int]]:
    yield sorted(part)
    if len(part) <= 2:
        return
    along = list(_parents(neighbours, part[-1]))  # From one far end to the other.
    yield _depth_first(neighbours, along[0])
    yield _spectral(neighbours, part)
    if sum(len(neighbours[qubit]) for qubit in part) >= 2 * len(part):  # It has a loop.
        for start in along[:: -(-len(along) // _STARTS)]:
            yield _sweep(neighbours, start)


def _depth_first(neighbours: Neighbours, root: int) -> list[int]:
    """Short branches first, which keeps a tree's cuts to the logarithm of its size."""
    parents = _parents(neighbours, root)
    sizes, children = dict.fromkeys(parents, 1), {qubit: list[int]() for qubit in parents}
    for qubit in list(parents)[:0:-1]:
        sizes[parents[qubit]] += sizes[qubit]
        children[parents[qubit]].append(qubit)
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += sorted(children[order[-1]], key=lambda child: -sizes[child])
    return order


def _spectral(neighbours: Neighbours, part: list[int]) -> list[int]:
    """In the order of the graph Laplacian's Fiedler vector, which runs the length of a lattice."""
    coupled = np.array([[b in neighbours[a] for b in part] for a in part], float)
    mode = np.linalg.eigh(np.diag(coupled.sum(axis=1)) - coupled)[1][:, 1]
    mode = (mode * np.sign(mode[np.abs(mode).round(9).argmax()])).round(9)
    return [part[index] for index in np.argsort(mode, kind="stable")]


def _sweep(neighbours: Neighbours, start: int) -> list[int]:
    """Always the qubit that opens the fewest couplings; of equals, the one that has waited most."""
    order: dict[int, None] = {}
    frontier = [start]
    while frontier:
        qubit = min(
            frontier, key=lambda q: 2 * len(neighbours[q] - order.keys()) - len(neighbours[q])
        )
        frontier.remove(qubit)
        order[qubit] = None
        frontier += sorted(neighbours[qubit] - order.keys() - set(frontier))
    return list(order)
