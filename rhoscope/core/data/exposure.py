"""How long, or how brightly, each Poisson count was collected."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array

UNSTATED = ""
"""The unit of rows that are only known to have been exposed alike."""
SECONDS, SHOTS = "s", "shots"
EVENTS = "events"
"""The unit where nothing says how long a setting ran, so that its own total count does."""
UNKNOWN = "unknown"
"""The unit of data saved with their exposures in proportion, but without the scale."""


@dataclass(frozen=True)
class Exposure:
    """What a weight of 1 in a `Measurement` stands for: `scale` times `unit`.

    Attributes:
        unit: "s", "shots", a product such as "s x intensity (mw)", or "" if it is not stated.
        steady: Only for a format whose intensity may or may not include the time: which of the
            two is the same in every row, with its value. While one is, the ambiguity is harmless.
    """

    scale: float = 1.0
    unit: str = UNSTATED
    steady: tuple[tuple[str, float], ...] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.scale < math.inf:
            raise RhoscopeError(f"The exposure is {self.scale}. Give a positive number.")
        if self.steady is not None:
            object.__setattr__(self, "steady", tuple(sorted(map(tuple, self.steady))))

    def __add__(self, other: Exposure) -> Exposure:
        """The exposure in which the weights of both can be expressed: the longer one."""
        units = {self.unit, other.unit}
        if len(units) > 1 and units != {UNSTATED, UNKNOWN}:
            first, second = (unit or "no unit" for unit in sorted(units))
            raise RhoscopeError(
                f"Cannot add counts whose exposures are in different units ({first}; {second}), "
                "since they would not share one flux. Load both from their tables with the same "
                "columns, or with time= for one that has none, or with the same scale_by_time=."
            )
        steady = self.steady if other.steady is None else other.steady
        if self.steady is not None and other.steady is not None:
            steady = tuple(set(self.steady) & set(other.steady))
            if not steady:
                raise RhoscopeError(
                    "Cannot add counts that differ in both time and intensity, since the intensity "
                    "may already include the time. Load both with scale_by_time=True or False."
                )
        return Exposure(max(self.scale, other.scale), max(units), steady)


def as_weights(exposures: Array, unit: str) -> tuple[Array | None, Exposure]:
    """A table of exposures as weights of at most 1, or None if all are equal, and their scale."""
    longest = float(exposures.max())
    weights = None if exposures.min() == longest else exposures / longest
    return weights, Exposure(longest, unit)
