"""Search for the covering arrays that rhoscope stores, by seeded simulated annealing.

Rewrites rhoscope/circuits/covering_arrays.json. Takes about ten minutes.
"""

import itertools
import json
from pathlib import Path

import numba
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from rhoscope.circuits import covering

COVER = np.array([1.0, 0.0])
# A marginal's variance grows as one over the times that each of its Pauli strings is measured.
BALANCE = np.r_[1000.0, 1 / np.arange(1, 200)]


@numba.njit
def _anneal(rows, member, place, orbit, counts, cost, steps, hot, cold, seed):
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator)
    height, width = rows.shape
    code, top = np.zeros((height, len(orbit)), np.int64), len(cost) - 1
    for r in range(height):
        for c in range(width):
            code[r][member[c]] += rows[r, c] * place[c]
        for s in range(len(orbit)):
            counts[orbit[s, code[r, s]]] += 1
    energy = cost[np.minimum(counts, top)].sum()
    least, best = energy, rows.copy()
    for step in range(steps):
        if least == 0:
            break
        r, c = np.random.randint(height), np.random.randint(width)  # noqa: NPY002
        shift = (rows[r, c] + 1 + np.random.randint(2)) % 3 - rows[r, c]  # noqa: NPY002
        change = 0.0
        for j, s in enumerate(member[c]):
            old, new = orbit[s, code[r, s]], orbit[s, code[r, s] + shift * place[c, j]]
            counts[old] -= 1
            change += cost[min(counts[old], top)] - cost[min(counts[old] + 1, top)]
            change += cost[min(counts[new] + 1, top)] - cost[min(counts[new], top)]
            counts[new] += 1
        temperature = hot * (cold / hot) ** (step / steps)
        if change <= 0 or np.random.random() < np.exp(-change / temperature):  # noqa: NPY002
            rows[r, c] += shift
            energy += change
            for j, s in enumerate(member[c]):
                code[r, s] += shift * place[c, j]
            if energy < least - 1e-9:
                least, best = energy, rows.copy()
        else:
            for j, s in enumerate(member[c]):
                counts[orbit[s, code[r, s]]] += 1
                counts[orbit[s, code[r, s] + shift * place[c, j]]] -= 1
    return best


def anneal(rows, strength, cost, steps, hot, cold, seed, *, cycle=0):
    """Anneal `rows`. With `cycle` they are starters, to be developed by `developed`."""
    width = rows.shape[1]
    subsets = np.array(list(itertools.combinations(range(width), strength)))
    powers = 3 ** np.arange(strength)[::-1]
    member = np.array([np.nonzero(subsets == c)[0] for c in range(width)])
    place = np.array([powers[np.nonzero(subsets == c)[1]] for c in range(width)])
    orbit = np.arange(len(subsets) * 3**strength).reshape(len(subsets), -1)
    counts = np.zeros(orbit.size, np.int64)
    if cycle:
        pauli_strings = np.array(list(np.ndindex((3,) * strength)))
        index = np.zeros((width,) * strength, int)
        index[tuple(subsets.T)] = range(len(subsets))
        moved = np.where(subsets < cycle, (subsets + 1) % cycle, subsets)
        rotated = pauli_strings[:, np.argsort(moved, axis=1)].swapaxes(0, 1) @ powers
        images = [
            orbit[index[tuple(np.sort(moved, axis=1).T)][:, None], rotated],
            orbit[:, (pauli_strings + 1) % 3 @ powers],
        ]
        edges = (np.tile(orbit.ravel(), 2), np.ravel(images))
        graph = coo_matrix((np.ones(2 * orbit.size), edges), (orbit.size, orbit.size))
        size, labels = connected_components(graph, directed=False)
        orbit, counts = labels.reshape(orbit.shape).astype(np.int64), np.zeros(size, np.int64)
        counts[orbit[:, 0]] = 1
    return _anneal(rows.copy(), member, place, orbit, counts, cost, steps, hot, cold, seed)


def developed(starters, cycle):
    """Every rotation of the first `cycle` columns and of the bases, and the constant rows."""
    rotations = [
        np.hstack([np.roll(starters[:, :cycle], k, 1), starters[:, cycle:]]) for k in range(cycle)
    ]
    rows = np.vstack([*rotations, np.zeros((1, starters.shape[1]), int)])
    return np.vstack([(rows + shift) % 3 for shift in range(3)])


def search_array(height, width, strength, rng, *, cycle=0, start=None, tries=3, steps=4_000_000):
    """A covering array of this size, or None."""
    for _ in range(tries):
        rows = rng.integers(3, size=((height - 3) // (3 * cycle) if cycle else height, width))
        hot, cold = (5.0, 1.0) if cycle else (0.6, 0.15)
        if start is not None:
            rows[: start.shape[0], : start.shape[1]] = start
            hot, cold = 0.22, 0.12
        rows = anneal(rows, strength, COVER, steps, hot, cold, rng.integers(2**31), cycle=cycle)
        array = developed(rows, cycle) if cycle else rows
        if not covering.uncovered(array, strength):
            return array
    return None


def pair_arrays(rng):
    """For each height, the widest array found by adding columns to the last."""
    array = covering.product_array(4)
    yield array
    for height in range(11, 28):
        known = array.shape[1]
        if height % 6 == 3:
            depth = height // 6
            product = covering.product_array(3 ** (depth - 1) * (3 + depth))
            array = max(array, product, key=lambda a: a.shape[1])
        while array.shape[1] < 189:
            width = array.shape[1] + 1 + array.shape[1] // 25
            if width <= 10:
                wider = search_array(height, width, 2, rng, tries=40)
            else:
                wider = search_array(height, width, 2, rng, start=array)
            if wider is None and 10 < width <= 30:
                wider = search_array(height, width, 2, rng, tries=2, steps=40_000_000)
            if wider is None:
                break
            array = wider
        if array.shape[1] > known:
            yield array


def triple_arrays(rng):
    """The arrays of a list of sizes that the search finds, most of them cyclic."""
    sizes = [(27, 4, 0), (33, 6, 5), (39, 7, 0), (42, 8, 0), (45, 8, 7), (51, 9, 8), (51, 10, 0)]
    sizes += [(57, 10, 9), (57, 18, 18), (60, 20, 19)]
    sizes += [(3 * k + 3, k + 1, k) for k in (20, 21, 22, 23, 24, 25, 27, 29, 31, 35)]
    for height, width, cycle in sizes:
        if cycle <= width:
            steps = 1_000_000 if cycle else 10_000_000
            array = search_array(height, width, 3, rng, cycle=cycle, steps=steps, tries=4)
            if array is not None:
                yield array


def main() -> None:
    rng, stored = np.random.default_rng(2026), {}
    for strength, search in ((3, triple_arrays), (2, pair_arrays)):
        stored[strength], widest = [], 0
        for array in search(rng):
            if array.shape[1] > widest:
                widest = array.shape[1]
                array = anneal(array, strength, BALANCE, 2_000_000, 0.2, 0.005, 0)
                rows = covering.verified(array, strength)
                stored[strength].append(["".join(map(str, row)) for row in rows])
                print(f"strength {strength}: {len(array)} settings, {widest} qubits", flush=True)
    path = Path(covering.__file__).with_name("covering_arrays.json")
    path.write_text(json.dumps(stored, indent=0, sort_keys=True) + "\n")
