"""Which matrix elements threshold tomography keeps, and the projectors that determine them.

The rule is that of Binosi, Garberoglio, Maragno, Dapor and Liscidini, arXiv:2401.12864.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rhoscope.core.numerics.arrays import Array

_BASES = str.maketrans("HVDR", "ZZXY")


@dataclass(frozen=True)
class Selection:
    """What to measure after the diagonal.

    Attributes:
        pairs: The number of kept elements above the diagonal.
        projectors: The published projectors, two for each kept element.
        repairs: Labels added because the rest left kept elements undetermined.
        labels: Everything to measure: Pauli settings, or projectors in the one-detector form.
    """

    threshold: float
    pairs: int
    projectors: tuple[str, ...]
    repairs: tuple[str, ...]
    labels: tuple[str, ...]


def gini_threshold(populations: Array) -> float:
    """The Gini index of the populations, divided by their number less one."""
    size = len(populations)
    weights = (size - np.arange(size) - 0.5) / size
    index = 1 - 2 * np.sort(populations) @ weights / populations.sum()
    return float(index / (size - 1)) if index > 1e-12 else 0.0


def kept_pairs(populations: Array, threshold: float) -> Array:
    """The (i, j), i < j, with sqrt(p_i p_j) >= threshold."""
    amplitudes = np.sqrt(populations)
    able = np.flatnonzero(amplitudes * amplitudes.max() >= threshold - 1e-15)
    strong = np.outer(amplitudes[able], amplitudes[able]) >= threshold - 1e-15
    return able[np.argwhere(np.triu(strong, 1))]


def _projector_label(fixed: int, mask: int, circular: int, width: int) -> str:
    """H or V as in `fixed` outside `mask`; inside it, R where `circular` is set, else D."""
    return "".join(
        "DR"[circular >> place & 1] if mask >> place & 1 else "HV"[fixed >> place & 1]
        for place in reversed(range(width))
    )


def _circular(i: int, j: int, imaginary: int) -> int:
    """Where the projector has R: at the differing places whose bit of i is unlike the next."""
    circular, following = 0, imaginary
    for place in range((i ^ j).bit_length()):
        if (i ^ j) >> place & 1:
            bit = i >> place & 1
            circular |= (bit ^ following) << place
            following = bit
    return circular


def pair_projectors(i: int, j: int, width: int) -> tuple[str, str]:
    """The projectors for the real and the imaginary part of element (i, j)."""
    real, imaginary = (_projector_label(i, i ^ j, _circular(i, j, part), width) for part in (0, 1))
    return real, imaginary


def as_setting(projector: str) -> str:
    """The Pauli setting that has this projector among its outcomes."""
    return projector.translate(_BASES)


def select(populations: Array, threshold: float, *, projectors_only: bool) -> Selection:
    """Keep the elements above `threshold`, and repair the selection if it is ambiguous."""
    width = len(populations).bit_length() - 1
    pairs = kept_pairs(populations, threshold).tolist()
    projectors = tuple(label for i, j in pairs for label in pair_projectors(i, j, width))
    everything = 2 * len(pairs) == len(populations) * (len(populations) - 1)
    repairs = () if everything else _repairs(pairs, width, projectors_only)
    labels = projectors if projectors_only else tuple(dict.fromkeys(map(as_setting, projectors)))
    return Selection(threshold, len(pairs), projectors, repairs, labels + repairs)


def _repairs(pairs: list[list[int]], width: int, projectors_only: bool) -> tuple[str, ...]:
    """Greedily add what brings the map from kept elements to probabilities to full rank.

    The map is block triangular in the mask i XOR j, so each mask is treated alone, widest first.
    A projector sees the elements of its mask that match its H and V labels; a setting sees
    every such group at once, and the narrower masks inside its own as well.
    """
    blocks: dict[tuple[int, int], list[int]] = defaultdict(list)
    for i, j in pairs:
        blocks[i ^ j, i & j if projectors_only else 0].append(i)
    chosen = {
        key: {_circular(i, i ^ key[0], part) for i in rows for part in (0, 1)}
        for key, rows in blocks.items()
    }
    added = []
    for key in sorted(blocks, key=lambda key: (-key[0].bit_count(), key)):
        (mask, fixed), rows = key, np.array(blocks[key])
        null_space = _kernel(np.vstack([_sensitivity(rows, mask, mask, c) for c in chosen[key]]))
        if null_space.size and not projectors_only:
            wider = [
                _sensitivity(rows, mask, other, circular) @ null_space
                for (other, _), circulars in chosen.items()
                if other & mask == mask
                for circular in circulars
            ]
            null_space = null_space @ _kernel(np.vstack(wider))
        candidates = [c for c in range(mask + 1) if c & mask == c] if null_space.size else []
        while null_space.size:
            gains = (_sensitivity(rows, mask, mask, c) @ null_space for c in candidates)
            scores = [(np.linalg.matrix_rank(g, 1e-8), round(np.square(g).sum(), 6)) for g in gains]
            best = candidates[scores.index(max(scores))]
            null_space = null_space @ _kernel(_sensitivity(rows, mask, mask, best) @ null_space)
            chosen[key].add(best)
            label = _projector_label(fixed, mask, best, width)
            added.append(label if projectors_only else as_setting(label))
    return tuple(added)


def _sensitivity(rows: Array, mask: int, rotated: int, circular: int) -> Array:
    """How the parity over `mask` depends on (Re, Im) of the elements (i, i XOR mask), i in `rows`.

    The setting is Y on `circular`, X on the rest of `rotated`; one row for each value of the
    qubits that it measures in Z.
    """
    circular &= mask
    phases = 1j ** circular.bit_count() * (-1.0) ** np.bitwise_count(rows & circular)
    groups = np.unique(rows & ~rotated)[:, None] == (rows & ~rotated)
    return np.hstack([groups * phases.real, -(groups * phases.imag)])


def _kernel(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values < 1e-8]
