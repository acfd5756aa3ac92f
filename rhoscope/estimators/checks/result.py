"""The result of a check, and what each of its tests contributes."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.support.display import html_card
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.estimators.checks.diagnosis import TIE, Candidate, diagnose


class Test(NamedTuple):
    """A statistic and its p-value; the p-value is None if the test does not apply."""

    statistic: float
    p_value: float | None
    note: str = ""

    def fails(self, alpha: float) -> bool:
        return self.p_value is not None and self.p_value <= alpha


@dataclass(frozen=True, eq=False)
class Check:
    """Whether the counts show a systematic error.

    Attributes:
        p_value: Of all the tests together.
        alpha: The false-alarm rate: how often clean data are flagged, at most.
        reason: The verdict in words.
        blind_spots: After a pass, what could have been missed.
        residuals: Setting -> how badly it fits, in standard deviations; worst first.
        misreading: After an alarm, options for reading the file that would explain it.
    """

    p_value: float
    alpha: float
    tests: dict[str, Test]
    reason: str
    blind_spots: tuple[str, ...] = ()
    residuals: dict[str, float] = field(default_factory=dict, repr=False)
    data: Dataset | None = field(default=None, repr=False)
    typical_deviance: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    misreading: str = ""

    @property
    def systematic_error(self) -> bool:
        return self.p_value <= self.alpha

    def __str__(self) -> str:
        return self.reason

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each test."""
        return ["Test", "Statistic", "p-value", ""], [
            [name, f"{t.statistic:.4g}", "-" if t.p_value is None else f"{t.p_value:.3g}", t.note]
            for name, t in self.tests.items()
        ]

    def _repr_html_(self) -> str:
        return html_card(self.reason, *self.table(), self.blind_spots)

    @cached_property
    def candidates(self) -> tuple[Candidate, ...]:
        """Single faults ranked by likelihood; found on first use, and only if flagged."""
        if self.data is None or not self.systematic_error:
            return ()
        with one_blas_thread():
            return diagnose(self.data)

    @property
    def diagnosis(self) -> str:
        """What other readings of the file, and then the candidates, say in words."""
        return f"{self.misreading} {self._likeliest_fault}".strip()

    @property
    def explained(self) -> bool:
        """Whether the first of the `candidates` makes the counts fit."""
        usual, spread = self.typical_deviance
        return bool(self.candidates) and self.candidates[0].deviance <= usual + 4 * spread + TIE

    @property
    def _likeliest_fault(self) -> str:
        if not self.candidates:
            return ""
        best, usual = self.candidates[0], self.typical_deviance[0]
        if not self.explained:
            return (
                f"No single fault that we model explains the counts. The nearest is "
                f"{best.fault.description}, which leaves a deviance of {best.deviance:.0f} where "
                f"{usual:.0f} is usual. Suspect drift, crosstalk, or several faults."
            )
        text = f"The likeliest fault is {best.fault.description}."
        if best.span and best.span[1] - best.span[0] > (
            0.1 if best.fault.kind == "efficiency" else 4
        ):
            text += f" Values from {best.span[0]:.3g} to {best.span[1]:.3g} fit about as well."
        rivals = [c.fault.description for c in self.candidates[1:] if c.score < best.score + TIE]
        if rivals:
            more = f"; and {len(rivals) - 3} more" if len(rivals) > 3 else ""
            text += f" The data cannot tell it apart from: {'; '.join(rivals[:3])}{more}."
        return text


class GoodnessOfFit(NamedTuple):
    """What the main test of a check found. The last three become fields of the `Check`.

    Attributes:
        cause: What is wrong, should the p-value be too small.
        blind_spots: What could have been missed, should it not be.
    """

    p_value: float
    tests: dict[str, Test]
    cause: str
    blind_spots: tuple[str, ...]
    residuals: dict[str, float] | None = None
    data: Dataset | None = None
    typical_deviance: tuple[float, float] = (0.0, 0.0)
