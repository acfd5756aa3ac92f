"""The rounds of HOM polarimetry, and the later settings that find the Stokes vector's signs."""

from collections.abc import Sequence

import numpy as np

from rhoscope.circuits.rounds import CircuitRound
from rhoscope.circuits.swap_test import coincidence_outcomes, hom_circuit, photon_pair
from rhoscope.core.data.counts import Counts
from rhoscope.core.numerics.arrays import Array
from rhoscope.optics.hom_settings import HomOptics, HomSetting, hom_dataset

_WEAKLY_POLARISED = 0.35
"""Below this degree of polarisation the overlaps give poor signs, so each gets its own loss."""


def rotations(sizes: Array) -> list[str]:
    """Rotated overlaps that give the signs of products, with the angles of Eq. A1.

    The published two go through s3, so a third joins s1 to s2 when s3 is small.
    """
    labels = []
    for about in (0, 1, 2) if sizes[2] < 0.6 * sizes.max() else (0, 1):
        towards, measured = (about + 2) % 3, (about + 1) % 3
        xi = np.degrees(np.arctan2(sizes[towards], sizes[measured]))
        angle = 45 - xi / 2 if xi < 45 else -xi / 2
        labels.append(f"s{measured + 1}@r{about + 1}:{angle:+.1f}")
    return labels


def losses(sizes: Array) -> list[str]:
    """The loss senses s1. Where that is small, a larger component is first rotated onto it."""
    rotated = ["loss", "loss@r3:-90", "loss@r2:+90"]
    if np.linalg.norm(sizes) < _WEAKLY_POLARISED:
        return rotated
    return ["loss"] if sizes[0] >= 0.5 * sizes.max() else ["loss", rotated[int(sizes.argmax())]]


def hom_round(labels: Sequence[str], form: str, optics: HomOptics) -> CircuitRound:
    """The swap tests or losses of these settings, seen through the optics."""
    settings = [HomSetting.parse(label) for label in labels]

    def binary(counts: Counts) -> Array:
        assert isinstance(counts, np.ndarray)
        hits = coincidence_outcomes(counts.shape[1], form)
        return np.column_stack([counts[:, ~hits].sum(axis=1), counts[:, hits].sum(axis=1)])

    def detector(counts: Counts, rng: np.random.Generator) -> Array:
        # Both responses are linear, so they act shot by shot; a singlet has overlap -1.
        lossy, ideal = settings[0].lossy, binary(counts)
        probabilities = [
            optics.survival(t) if lossy else optics.coincidences(1 - 2 * t) for t in (0, 1)
        ]
        hits = rng.binomial(ideal, np.clip(probabilities, 0, 1)).sum(axis=1)
        return np.column_stack([ideal.sum(axis=1) - hits, hits])

    return CircuitRound(
        labels,
        lambda source: [hom_circuit(source, s, form, optics.transmission) for s in settings],
        lambda counts: hom_dataset(labels, binary(counts), optics),
        copies=2,
        detector=detector,
        photons=lambda source: [photon_pair(source, s, optics.transmission) for s in settings],
    )
