"""Hong-Ou-Mandel interference on a mesh, with each photon spread over its own block of modes."""

from collections.abc import Callable

import numpy as np

from rhoscope.circuits.rounds import PhotonPair
from rhoscope.core.numerics.arrays import Array
from rhoscope.emulation.chip.clicks import Source, no_click_probability
from rhoscope.emulation.chip.post_selection import completed


def _ensemble(rho: Array) -> list[tuple[float, Array]]:
    values, vectors = np.linalg.eigh(rho)
    return [(value, ket) for value, ket in zip(values, vectors.T, strict=True) if value > 1e-12]


def click_probability(
    pair: PhotonPair,
    modes: int,
    realise: Callable[[Array], Array],
    detectors: Array,
    dark: float,
    source: Source,
) -> float:
    """The probability per pulse of a click in both blocks, or for a loss of one in the first.

    Couplers join each mode to its partner in the other block. A mixed photon is a classical
    mixture of mesh settings. `realise` gives the matrix that the mesh makes of a wanted unitary.
    """
    dim = len(pair.first)
    passed = np.full(dim, 0.5) if pair.transmission is None else pair.transmission
    straight, crossed = np.diag(np.sqrt(passed)), 1j * np.diag(np.sqrt(1 - passed))
    couplers = np.block([[straight, crossed], [crossed, straight]])
    sides = np.repeat([[1, 0], [0, 1], [1, 1]], dim, axis=1)
    no_dark_count, total = (1 - dark) ** sides.sum(axis=1), 0.0
    input_modes = [0, dim] if pair.transmission is None else [0]
    for weight, first in _ensemble(pair.first):
        for other, second in _ensemble(pair.second):
            columns = couplers @ np.block([[first, 0 * first], [0 * second, second]]).T
            real = realise(completed(np.pad(columns, ((0, modes - 2 * dim), (0, 0))), (0, dim)))
            left, right, both = (
                no_click_probability(real[: 2 * dim, input_modes], sides * detectors, source)
                * no_dark_count
            )
            total += (
                weight * other * (1 - left - right + both if len(input_modes) == 2 else 1 - left)
            )
    return total
