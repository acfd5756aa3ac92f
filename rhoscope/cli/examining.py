"""The commands that work on saved counts: fit, check, report and convert."""

import os
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rhoscope.analysis.checks import checking as library
from rhoscope.analysis.data_summary import describe_data
from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.gates import prepare_gate
from rhoscope.circuits.states.preparation import prepare_target
from rhoscope.cli.analysis import analyse
from rhoscope.cli.many import for_each_state
from rhoscope.cli.options import Fitting, Output, Reading, SeedOption, announce_unused, option
from rhoscope.cli.questions import Direct, ObservableOptions
from rhoscope.cli.remembering import measured_state, saved_analysis
from rhoscope.cli.terminal import claim, deliver, folder_of, unused_name
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, collected_notices
from rhoscope.core.summary import Summary
from rhoscope.core.support.options import qubit_groups
from rhoscope.estimators.checks.diagnosis import corrected
from rhoscope.estimators.checks.distance import sub_experiments
from rhoscope.files.saving import save
from rhoscope.files.store.archive import require_version
from rhoscope.files.store.folders import PAGE, RESULT
from rhoscope.files.text import decode, parse_json, read_bytes
from rhoscope.results.base import summary_of
from rhoscope.runs.running import root_seed
from rhoscope.studies.compare.result import Comparison
from rhoscope.studies.validate.result import DeviceValidation, Validation

File = Annotated[Path, typer.Argument(help="A file of counts, or a saved run.", show_default=False)]
Target = Annotated[
    str | None, option("The state or gate to give the fidelity to; for a saved run, its own.")
]
Locality = Annotated[int | None, option("Work on the marginals of this many qubits.")]
Correct = Annotated[
    list[str] | None, option("Fold a known fault, such as qwp:0:5, into the operators.")
]


def _target(path: Path, target: str | None, data: Dataset) -> Preparation | None:
    """The state asked for, or else the one that the folder's run measured."""
    target = target or (data.plan.target if data.plan else None)
    if target is None:
        return measured_state(path, data)
    return prepare_gate(target) if data.inputs else prepare_target(target)


def _corrected(faults: list[str] | None, data: Dataset) -> Dataset:
    for fault in faults or ():
        data = corrected(data, fault)
    return data


def fit(
    file: File,
    fitting: Fitting,
    questions: ObservableOptions,
    planned: Direct,
    reading: Reading,
    output: Output,
    target: Target = None,
    seed: SeedOption = None,
    locality: Locality = None,
    pairs: Annotated[str | None, option("Only these marginals, as 0-1,1-2.")] = None,
    correct: Correct = None,
) -> None:
    """Estimate the state from a file or a saved run."""
    fitting.resolved()
    claim(output)
    named = str(Path(target).absolute()) if target and os.path.isfile(target) else target
    if pairs == "coupling":
        raise RhoscopeError("Saved counts have no coupling map. List the pairs, as 0-1,1-2.")
    chosen, folder, root = (
        None if pairs is None else qubit_groups(pairs),
        folder_of(output),
        root_seed(seed),
    )

    def work(data: Dataset, place: Path) -> Summary:
        aim, kept = _target(file, target, data), folder and folder / place
        return analyse(
            "",
            data,
            aim,
            fitting.within(place),
            root,
            kept,
            questions=questions,
            whole=target is not None,
            paged=output.out is not None,
            subsets=chosen,
            locality=locality,
        )

    def prepared(data: Dataset) -> Dataset:
        data = _corrected(correct, data)
        return planned.applied(data, named)

    summary = for_each_state(f"Fit of {file}", file, reading, output, work, prepared)
    summary.values["analysis"] = {
        "fitting": fitting.record(),
        "questions": questions.record(),
        "target": named,
        "locality": locality,
        "subsets": chosen,
    }
    deliver(summary, output, "fit")


def check(
    file: File,
    reading: Reading,
    output: Output,
    seed: SeedOption = None,
    alpha: Annotated[float, option("The false-alarm rate.")] = 0.05,
    simulations: Annotated[
        int | None, option("Clean experiments to calibrate the tests on.")
    ] = None,
    split: Annotated[
        int | None, option("Also give D over sub-experiments of this many events a setting.")
    ] = None,
    locality: Locality = None,
    correct: Correct = None,
) -> None:
    """Test the counts for systematic errors, and say what to look at."""
    claim(output)
    root = root_seed(seed)

    def work(data: Dataset, place: Path) -> Summary:
        if locality is not None:
            data = replace(data, subsets=None)
        summary = Summary("", values={"seed": root})
        describe_data(summary, data)
        if split is not None:
            _describe_split(summary, data, split, root)
        found = library.check(
            data, alpha=alpha, seed=root, simulations=simulations, locality=locality
        )
        found._add_to(summary)
        found._add_diagnosis_to(summary)
        return summary

    deliver(
        for_each_state(
            f"Check of {file}", file, reading, output, work, partial(_corrected, correct)
        ),
        output,
        "check",
    )


def _describe_split(summary: Summary, data: Dataset, split: int, seed: int) -> None:
    found = sub_experiments(data, split, seed=seed)
    summary.values["sub_experiments"] = {
        "number": len(found.distances),
        "centre": found.centre,
        "spread": found.spread,
    }
    summary.facts.append(
        (
            "Sub-experiments",
            f"D = {found.centre:.4f} +/- {found.spread:.4f} over {len(found.distances)}",
        )
    )


def _saved_study(path: Path) -> Summary | None:
    """The summary of a saved comparison or validation."""
    result = path / RESULT if path.is_dir() else path
    if result.name != RESULT or not result.is_file():
        return None
    try:
        record = parse_json(decode(read_bytes(result)))
        require_version(record, "result", result)
        if record["command"] == "compare":
            return summary_of(
                Comparison(
                    **{f.name: record[f.name] for f in fields(Comparison) if f.name in record}
                )
            )
        if record["command"] == "validate":
            record["shots"] = record["shots_per_circuit"]
            kind = DeviceValidation if "departures" in record else Validation
            return summary_of(
                kind(**{f.name: record[f.name] for f in fields(kind) if f.name in record})
            )
    except (LookupError, TypeError, RhoscopeError) as error:
        raise RhoscopeError(f"Cannot read {result}: {error}") from None
    return None


def report(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(help="A file of counts, or a folder written by --out.")],
    fitting: Fitting,
    questions: ObservableOptions,
    reading: Reading,
    output: Output,
    target: Target = None,
    seed: SeedOption = None,
    locality: Locality = None,
) -> None:
    """Write one self-contained HTML page. A saved result is drawn as it was fitted."""
    if output.out is None:
        default = path / PAGE if path.is_dir() else Path(f"{path.stem}.html")
        output.out = default if output.overwrite else unused_name(default)
    claim(output)
    summary = _saved_study(path)
    if summary is None:
        before = saved_analysis(path) if path.is_dir() else {}
        how = fitting.continuing(before.get("fitting", {}), context)
        chains = path if "fitting" in before and how is not fitting else None
        subsets = before.get("subsets") if locality is None else None
        size, fresh = locality or before.get("locality"), root_seed(seed)

        def work(data: Dataset, place: Path) -> Summary:
            seeds = (seed, before.get("seed"), data.source.get("seed"), fresh)
            return analyse(
                "",
                data,
                _target(path, target or before.get("target"), data),
                how.within(place),
                next(found for found in seeds if found is not None),
                chains and chains / place,
                questions=questions.continuing(before.get("questions", {})),
                whole=bool(target or before.get("target")),
                fully=True,
                subsets=subsets,
                locality=size,
            )

        summary = for_each_state(f"Report on {path}", path, reading, output, work)
    else:
        given = {"--target": target, "--seed": seed, "--locality": locality}
        flags = [flag for flag, value in given.items() if value is not None]
        announce_unused([*flags, *reading.flags, *fitting.flags], "the study is shown as saved")
    deliver(summary, output, "report")


def convert(
    file: File,
    destination: Annotated[Path, typer.Argument(help="A .npz, a plain .csv, or Kwiat .json.")],
    reading: Reading,
    overwrite: Annotated[bool, option("Replace the destination.", None, "--overwrite")] = False,
) -> None:
    """Write counts in another format."""
    written = save(reading.load(file), destination, overwrite=overwrite)
    for note in collected_notices():
        print(f"Note: {note}")
    print(f"Wrote {written}")
