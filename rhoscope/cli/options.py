"""The groups of options that commands share, and what each turns into."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from rhoscope.cli.groups import Derived
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.core.support.options import numeric_fields
from rhoscope.emulation.chip.device import Chip
from rhoscope.estimators.point.low_rank import Rank
from rhoscope.estimators.registry import estimators_named, known_estimators
from rhoscope.files import options as files
from rhoscope.files.loading import load, load_groups
from rhoscope.files.readers import READERS
from rhoscope.protocols.base import Protocol
from rhoscope.protocols.registry import find_protocol, known_protocols


def option(text: str, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel)


State = Annotated[str, option("A name such as ghz:3 or random:2, or a .qasm, .qpy or .npy file.")]
SeedOption = Annotated[int | None, option("Makes the result repeatable.")]
Faults = Annotated[
    list[str] | None, option("Inject KIND:QUBIT:VALUE, such as qwp:0:5. Repeatable.", "Backend")
]
Layout = Annotated[str | None, option("Physical qubits, such as 3,4,5.", "Backend")]
Cap = Annotated[float | None, option("Cap on the device time.", "Backend")]
Resubmit = Annotated[
    bool, option("Try a failed job again, whatever its reason.", "Backend", "--resubmit")
]


@dataclass
class Output:
    json: Annotated[bool, option("Print one JSON object and nothing else.", "Output", "--json")] = (
        False
    )
    out: Annotated[
        Path | None, option("A folder for the page, tables and data; or a .html file.", "Output")
    ] = None
    overwrite: Annotated[
        bool, option("Replace what is already there.", "Output", "--overwrite")
    ] = False


@dataclass
class Backend:
    backend: Annotated[
        str, option("aer, fake:NAME, ibm:NAME, chip, chip:published or poisson.", "Backend")
    ] = "aer"
    chip: Annotated[
        list[str] | None,
        option("A setting of the chip, such as overlap=0.9. Repeatable.", "Backend"),
    ] = None

    def resolved(self) -> Any:
        if not self.chip:
            return self.backend
        if self.backend not in ("chip", "chip:published"):
            raise RhoscopeError("--chip describes the photonic chip. Add --backend chip.")
        base = Chip() if self.backend == "chip" else Chip.published()
        return replace(base, **numeric_fields(self.chip, Chip, "--chip", "overlap=0.9"))


class Design(Derived):
    """The options of every protocol."""

    panel = "Protocol"

    @classmethod
    def owners(cls) -> dict[str, type]:
        return dict(known_protocols())

    def protocol(self, name: str) -> Protocol:
        kind = type(find_protocol(name))
        for flag, owners in self.foreign(kind.name).items():
            raise RhoscopeError(
                f"{flag} belongs to {' and '.join(owners)}, not {kind.name}. Leave it out."
            )
        return kind(**self.values_for(kind))


class Choices(Derived):
    """The options of every estimator that has its own."""

    panel = "Estimator"

    @classmethod
    def owners(cls) -> dict[str, type]:
        return {e.name: e.choices for e in known_estimators() if e.choices is not None}


@dataclass(kw_only=True)
class Fitting:
    estimator: Annotated[
        str, option("linear, projected, mle, shadow, bayes, or a plugin's.", "Estimator")
    ] = "mle"
    resamples: Annotated[
        int | None, option("Bootstrap refits; 0 for no intervals.", "Estimator")
    ] = None
    rank: Annotated[
        str | None, option("mle: hold the state to this rank, or auto.", "Estimator")
    ] = None
    choices: Choices
    checkpoint: Annotated[
        Path | None,
        option("bayes: a folder to save and resume chains; by default --out.", "Estimator"),
    ] = None
    other_prior: Annotated[
        bool | None,
        option(
            "bayes: also fit another prior; by default if it matters.",
            "Estimator",
            "--other-prior/--no-other-prior",
        ),
    ] = None
    check: Annotated[
        bool | None,
        option(
            "Test for systematic errors; by default if cheap.", "Estimator", "--check/--no-check"
        ),
    ] = None

    def resolved(self) -> Any:
        """What `fit` takes: the estimator's name, or an object of its choices."""
        kind = estimators_named(self.estimator)[-1].choices
        self.chosen_rank()
        for flag, owners in self.choices.foreign(self.estimator).items():
            raise RhoscopeError(
                f"{flag} belongs to another estimator. Add --estimator {owners[0]}."
            )
        return self.estimator if kind is None else kind(**self.choices.values_for(kind))

    def chosen_rank(self) -> Rank | None:
        if self.rank is None:
            return None
        if not any("rank" in e.options for e in estimators_named(self.estimator)):
            raise RhoscopeError("--rank belongs to another estimator. Use --estimator mle.")
        if self.rank.lower() == "auto":
            return "auto"
        if not (self.rank.isdecimal() and int(self.rank)):
            raise RhoscopeError(
                f"Cannot read --rank {self.rank}. Give auto, or a number from 1 up."
            )
        return int(self.rank)

    @property
    def flags(self) -> list[str]:
        """Those that were given."""
        plain = (f for f in fields(self) if f.name != "choices")
        own = [f.name for f in plain if getattr(self, f.name) != f.default]
        return [*self.choices.given, *("--" + name.replace("_", "-") for name in own)]

    def record(self) -> dict[str, Any]:
        """As JSON, for `continuing`."""
        plain = {f.name: getattr(self, f.name) for f in fields(self)}
        checkpoint = self.checkpoint and str(self.checkpoint.absolute())
        return plain | {"choices": self.choices.given, "checkpoint": checkpoint}

    def continuing(self, saved: Mapping[str, Any], context: typer.Context) -> "Fitting":
        """The saved choices, but for those that were given now. Another estimator starts afresh."""
        source = context.get_parameter_source("estimator")
        named = source is not None and source.name != "DEFAULT"
        if not saved or (named and self.estimator != saved["estimator"]):
            return self
        choices = copy.copy(self.choices)
        choices.given = {**saved.get("choices", {}), **choices.given}
        unset = [
            n for n in ("resamples", "rank", "other_prior", "check") if getattr(self, n) is None
        ]
        checkpoint = self.checkpoint or saved.get("checkpoint")
        return replace(
            self,
            estimator=saved["estimator"],
            choices=choices,
            checkpoint=Path(checkpoint) if checkpoint else None,
            **{name: saved.get(name) for name in unset},
        )

    def within(self, place: Path) -> "Fitting":
        """With its checkpoints in this subfolder."""
        return replace(self, checkpoint=self.checkpoint and self.checkpoint / place)

    def checkpoint_or(self, folder: Path | None) -> Path | None:
        """The folder asked for; else `folder`, if the estimator has anything to keep there."""
        keeps = any("checkpoint" in e.options for e in estimators_named(self.estimator))
        return self.checkpoint or (folder if keeps else None)


class ReaderOptions(Derived):
    """The options of `load`, and of every reader that has its own."""

    panel = "File"

    @classmethod
    def owners(cls) -> dict[str, type]:
        own = {reader.name: reader.choices for reader in READERS if reader.choices is not None}
        return {"": files.Reading, **own}


@dataclass
class Reading:
    options: ReaderOptions
    calibration: Annotated[Path | None, option("Readout calibration counts.", "File")] = None

    def load(self, path: Path) -> Dataset:
        return load(path, **self._arguments())

    def load_groups(self, path: Path) -> dict[str, Dataset]:
        return load_groups(path, **self._arguments())

    def _arguments(self) -> dict[str, Any]:
        values: dict[str, Any] = {"calibration": self.calibration}
        for kind in self.options.owners().values():
            values |= self.options.values_for(kind)
        return values

    @property
    def flags(self) -> list[str]:
        """Those that were given."""
        return [*self.options.given, *(["--calibration"] if self.calibration else [])]


def announce_unused(flags: Iterable[str], why: str) -> None:
    announce(f"{flag} was not used: {why}." for flag in flags)
