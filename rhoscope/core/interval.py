"""A value with its confidence interval."""

from __future__ import annotations

import math
from typing import NamedTuple


class Interval(NamedTuple):
    """A value and its interval; `low` and `high` are NaN when there are no error bars."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        """The specification applies to the value and to each bound."""
        if not specification:
            return str(self)
        if math.isnan(self.low):
            return format(self.value, specification)
        value, low, high = (format(number, specification) for number in self)
        return f"{value} [{low}, {high}]"

    def __str__(self) -> str:
        if math.isnan(self.low):
            return f"{self.value:.4f}"
        width = self.high - self.low
        digits = min(8, max(4, 1 - math.floor(math.log10(width)))) if width > 0 else 4
        return f"{self.value:.{digits}f}  [{self.low:.{digits}f}, {self.high:.{digits}f}]"
