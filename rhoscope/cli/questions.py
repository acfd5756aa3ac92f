"""The options that ask for figures without a density matrix, and their answers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

from rhoscope.analysis.direct import fit_fidelity, fit_subsystems, observable_means
from rhoscope.analysis.fitting import fit
from rhoscope.analysis.observables import (
    describe_observables,
    describe_subsystems,
)
from rhoscope.circuits.dfe.schemes import planned
from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.preparation import prepare
from rhoscope.cli.options import option
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.core.interval import Interval
from rhoscope.core.povm.measurement import checked_qubits
from rhoscope.core.povm.pauli import is_pauli
from rhoscope.core.povm.readout import readout_notes
from rhoscope.core.summary import Summary
from rhoscope.core.support.options import listed
from rhoscope.estimators.direct.observables import read_observables
from rhoscope.estimators.direct.outcomes import are_local

SMALL_QUBITS = 4
"""A state of this size is fitted beside the figures that were asked for, since that is quick."""
_LARGEST_TILTED = 6
"""Past this, a whole state is slow to fit from bases that are all different."""
_PANEL = "Without a density matrix"


@dataclass
class ObservableOptions:
    observable: Annotated[
        list[str] | None, option("A Pauli word, as ZZI or Z0Z5. Repeatable.", _PANEL)
    ] = None
    subsystem: Annotated[
        list[str] | None, option("Qubits whose purity is wanted, as 0,1,2. Repeatable.", _PANEL)
    ] = None

    def __bool__(self) -> bool:
        return bool(self.observable or self.subsystem)

    def record(self) -> dict[str, Any]:
        return asdict(self)

    def continuing(self, saved: Mapping[str, Any]) -> "ObservableOptions":
        return self or replace(self, **saved)

    def subsystems(self, width: int) -> list[tuple[int, ...]]:
        texts = self.subsystem or ()
        return [checked_qubits(listed(text, int, "--subsystem"), width) for text in texts]

    def require_readable(self, width: int) -> None:
        """Before anything is measured."""
        read_observables(self.observable or (), width)
        self.subsystems(width)

    def or_usual(self, data: Dataset) -> "ObservableOptions":
        """Wide data in random bases have nothing else to give, so they get a few subsystems."""
        width, random = len(data.measurement.sites), data.selection == "random"
        if self or not random or width <= _LARGEST_TILTED or is_pauli(data.measurement):
            return self
        largest = min(width, 10) if data.shots_per_draw > 1 else 3
        announce(
            ["Subsystems from qubit 0 up are shown. --subsystem and --observable ask for others."]
        )
        return ObservableOptions(None, [",".join(map(str, range(k + 1))) for k in range(largest)])

    def answer(self, summary: Summary, data: Dataset, estimator: str, seed: int) -> None:
        width = len(data.measurement.sites)
        if self.observable:
            kind = "shadow" if estimator == "shadow" and are_local(data) else "pooled"
            means = observable_means(
                data,
                read_observables(self.observable, width),
                kind,
                0.95,
                lambda: fit(data, seed=seed),
            )
            if (
                not summary.answer
                and not self.subsystem
                and not any(isinstance(m, Interval) for m in means.values())
            ):
                raise RhoscopeError(" ".join(map(str, list(means.values())[:3])))
            describe_observables(summary, means)
            if not any("Readout error is included" in note for note in summary.notes):
                announce(readout_notes(data.readout_errors))
        if self.subsystem:
            describe_subsystems(summary, fit_subsystems(data, self.subsystems(width), seed=seed))


@dataclass
class Direct:
    """For counts that a laboratory took by `plan fidelity`."""

    direct: Annotated[
        bool, option("The settings are those of `plan fidelity` for --target.", _PANEL, "--direct")
    ] = False
    settings: Annotated[int | None, option("With --direct: as given to that plan.", _PANEL)] = None
    design_seed: Annotated[int | None, option("With --direct: as given to that plan.", _PANEL)] = (
        None
    )

    def applied(self, data: Dataset, target: str | None) -> Dataset:
        """The data with their plan."""
        if not self.direct and (self.settings is not None or self.design_seed is not None):
            raise RhoscopeError("--settings and --design-seed describe a plan. Add --direct.")
        if not self.direct or data.plan is not None:
            return data
        if target is None:
            raise RhoscopeError("--direct needs the state that was planned for. Add --target.")
        return replace(
            data, plan=planned(prepare(target), self.settings, self.design_seed or 0, target)
        )


def answer_fidelity(summary: Summary, data: Dataset, target: Preparation | None) -> None:
    """Of data that were planned for it."""
    if target is None:
        raise RhoscopeError("These settings were chosen for one target. Name it with --target.")
    fit_fidelity(data, target)._add_to(summary)
