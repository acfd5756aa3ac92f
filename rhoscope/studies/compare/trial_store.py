"""The trials of a comparison, each kept once it is finished."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.files.store.journal import Journal
from rhoscope.protocols.base import Contender
from rhoscope.studies.compare.trials import Bench, Study
from rhoscope.studies.compare.workers import Mapper

CHUNK = 10
"""Trials in one task: enough to pay for sending it, and little to lose to a kill."""
_SMALL_CHUNK = 2
"""Where each trial computes a confidence interval."""


def _parts(done: int, count: int, chunk: int) -> list[range]:
    """The trials of each task. Past the first few they are longer, since small fits share work."""
    end, parts = -(-count // chunk) * chunk, []
    while done < end:
        length = chunk if done < 2 * chunk else 2 * chunk
        parts.append(range(done, min(done + length, end)))
        done = parts[-1].stop
    return parts


class Trials:
    """Results by (contender, shots per circuit), run only when first needed."""

    def __init__(
        self, study: Study, run: Mapper, journal: Journal | None, advance: Callable[[float], None]
    ) -> None:
        self.study, self._run, self._journal, self._advance = study, run, journal, advance
        self._salt = ""
        self.rows: dict[tuple[str, int], list[list[float]]] = {}

    def salted(self, salt: str) -> "Trials":
        """A store for trials that depend on `salt` as well as on the study's key."""
        other = Trials(self.study, self._run, self._journal, self._advance)
        other._salt = salt
        return other

    def of(self, bench: Bench, name: str) -> "Trials":
        """A store for another state or task that follows from this study's."""
        study = replace(self.study, bench=bench, key=f"{self.study.key}-{name}")
        return Trials(study, self._run, self._journal, self._advance)

    def get(self, contender: Contender, shots: int, count: int) -> Array:
        """At least `count` rows of [infidelity, total shots]."""
        key = f"trials-{self.study.key}-{contender.name}{self._salt}-{shots}"
        rows = self.rows.setdefault((contender.name, shots), [])
        chunk = _SMALL_CHUNK if self.study.bench.task == "fidelity" else CHUNK
        if len(rows) < count:
            # Only as many saved trials as a fresh study would have, so both take the same path.
            saved = (self._journal and self._journal.read(key)) or []
            rows += saved[len(rows) : -(-count // chunk) * chunk]
            tasks = [
                (self.study, contender, shots, part) for part in _parts(len(rows), count, chunk)
            ]
            for finished in self._run(tasks):
                rows += finished
                if self._journal:
                    self._journal.write(key, rows)
                self._advance(len(finished))
        return np.array(rows)
