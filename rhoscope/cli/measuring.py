"""The commands that acquire data, or say what to acquire: run, resume and plan."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from rhoscope.circuits.comb import Comb, singular_values
from rhoscope.circuits.overlapping import Overlapping
from rhoscope.circuits.preparation import prepare
from rhoscope.circuits.threshold import Threshold, populations
from rhoscope.cli.analysis import analyse
from rhoscope.cli.groups import grouped, listed
from rhoscope.cli.options import (
    Backend,
    Cap,
    Design,
    Faults,
    Fitting,
    Layout,
    Output,
    Reading,
    SeedOption,
    State,
    option,
)
from rhoscope.cli.terminal import claim, console, deliver, folder_of, print_table
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.protocol import Preparation, Protocol
from rhoscope.emulation.chip import Chip
from rhoscope.emulation.device import Request
from rhoscope.emulation.lookup import find_device
from rhoscope.files import templates
from rhoscope.files.atomic import write_text
from rhoscope.files.saving import csv_text
from rhoscope.report import plots
from rhoscope.report.estimates import describe_selection, trade_off_table
from rhoscope.report.summary import Picture, Summary, Table
from rhoscope.studies import planning, runs
from rhoscope.studies.protocols import PROTOCOLS, coupled_pairs

ProtocolName = Annotated[str, typer.Argument(help=", ".join(PROTOCOLS) + ".", show_default=False)]


def _show_trade_off(protocol: Protocol, request: Request, data: Dataset | None) -> None:
    if isinstance(protocol, Threshold) and data is not None:
        screen = console(stderr=True)
        print_table(screen, trade_off_table(protocol, populations(data)))
        screen.print()


def _summarise(
    data: Dataset, preparation: Preparation, fitting: Fitting, output: Output
) -> Summary:
    source = data.source
    title = f"{source['protocol']} tomography of {source['state']} on {source['backend']}"
    summary = analyse(title, data, preparation, fitting, source["seed"], folder_of(output))
    if "mesh" in source and output.out is not None:
        rows = Chip(**source["chip"]).phases(preparation, "Z" * len(preparation.qubits))
        summary.pictures.append(
            Picture("The mesh, with its analysers set to Z.", partial(plots.plot_mesh, rows))
        )
        summary.tables.append(
            Table("phases", "Phases", list(rows[0]), [list(row.values()) for row in rows], 0)
        )
    return summary


@grouped
def run(
    protocol: ProtocolName,
    state: State,
    design: Design,
    backend: Backend,
    fitting: Fitting,
    output: Output,
    shots: Annotated[int, option("For each circuit.")] = 1000,
    seed: SeedOption = None,
    qubits: Annotated[
        str | None, option("Measure only these, as 0,2. For hom the first is the polarisation.")
    ] = None,
    mitigate: Annotated[
        bool, option("Calibrate and correct the readout.", "Backend", "--mitigate")
    ] = False,
    fault: Faults = None,
    fast: Annotated[
        bool | None,
        option("Force or forbid sampling from one simulation.", "Backend", "--fast/--no-fast"),
    ] = None,
    layout: Layout = None,
    max_seconds: Cap = None,
) -> None:
    """Measure a state, estimate it, and check the counts."""
    chosen, estimator = design.protocol(protocol), fitting.resolved()
    if chosen.name == "hom" and estimator not in ("mle", "linear"):
        raise RhoscopeError(
            f"HOM has no {fitting.estimator} estimator. Give mle, or linear for the closed form."
        )
    preparation, replacing = prepare(state, listed(qubits, int, "--qubits")), output.overwrite
    claim(output)
    data = runs.run(
        chosen,
        preparation,
        backend.resolved(),
        shots=shots,
        seed=seed,
        mitigate=mitigate,
        faults=fault or (),
        fast=fast,
        layout=listed(layout, int, "--layout"),
        max_seconds=max_seconds,
        out=folder_of(output),
        overwrite=replacing,
        preview=None if output.json else partial(_show_trade_off, chosen),
    )
    deliver(_summarise(data, preparation, fitting, output), output, "run")


@grouped
def resume(
    folder: Annotated[Path, typer.Argument(help="The folder that the run was recorded in.")],
    fitting: Fitting,
    output: Output,
    max_seconds: Cap = None,
) -> None:
    """Finish an interrupted run, without repeating a job."""
    fitting.resolved()
    if output.out is None and not (folder / "result.json").exists():
        output.out = folder
    claim(output)
    data = runs.resume(folder, max_seconds=max_seconds)
    fitting.checkpoint = fitting.checkpoint or folder
    deliver(_summarise(data, runs.saved_state(folder), fitting, output), output, "run")


def _size(protocol: Protocol, qubits: int | None, dim: int | None, data: Dataset | None) -> int:
    if isinstance(protocol, Comb):
        if dim is None and (qubits is None or qubits % 2 or not 0 < qubits <= 10):
            raise RhoscopeError("The comb needs its number of bins. Give --dim D.")
        return dim or 2 ** ((qubits or 0) // 2)
    if qubits is None and data is None and protocol.name != "hom":
        raise RhoscopeError("The number of qubits is unknown. Give --qubits N or --data FILE.")
    return qubits if qubits is not None else len(data.measurement.sites) if data else 1


@grouped
def plan(
    protocol: ProtocolName,
    design: Design,
    reading: Reading,
    output: Output,
    qubits: Annotated[int | None, option("How many qubits.")] = None,
    dim: Annotated[int | None, option("comb: the bins of each photon.")] = None,
    data: Annotated[Path | None, option("The counts so far.")] = None,
    backend: Annotated[
        str | None, option("The device whose coupling map --pairs coupling uses.")
    ] = None,
    angles: Annotated[
        bool, option("Put wave-plate angles in the template.", "Output", "--angles")
    ] = False,
) -> None:
    """List the settings to measure next. --out FILE.csv writes a template to fill in."""
    chosen, counts = (
        design.protocol(protocol),
        None if data is None else reading.load(data, design.optics),
    )
    size = _size(chosen, qubits, dim, counts)
    if (
        isinstance(chosen, Overlapping)
        and backend is not None
        and chosen.subsets in (None, "coupling")
    ):
        chosen = replace(chosen, subsets=coupled_pairs(find_device(backend), tuple(range(size))))
    if isinstance(chosen, Threshold) and counts is not None and counts.measurement.outcomes == 1:
        chosen = replace(chosen, projectors_only=True)
    labels = planning.plan(chosen, size, counts)
    summary = Summary(f"Plan for {chosen.name} tomography", values={"settings": labels})
    summary.answer = (
        f"{len(labels):,} setting{'s' * (len(labels) != 1)} to measure."
        if labels
        else "Nothing is left to measure."
    )
    if labels:
        summary.tables.append(
            Table("settings", "", ["Setting"], [[label] for label in labels], 1000)
        )
    if chosen.name in ("threshold", "hom") and labels and (counts is None or chosen.name == "hom"):
        summary.remarks.append("The next round depends on these counts: plan again with --data.")
    if isinstance(chosen, Threshold) and counts is not None:
        summary.tables.append(trade_off_table(chosen, populations(counts)))
        summary.values["trade_off"] = [
            dict(
                zip(
                    ("threshold", "coherences", "projectors", "circuits"),
                    (float(row[0]), *row[1:4]),
                    strict=True,
                )
            )
            for row in summary.tables[-1].rows
        ]
        describe_selection(summary, chosen, populations(counts))
    if isinstance(chosen, Comb):
        _describe_comb_design(summary, chosen, size)
    summary.notes += counts.notes if counts else ()
    if output.out is not None and labels:
        alone = output.out.suffix.lower() == ".csv"
        path = output.out if alone else output.out / "template.csv"
        if alone or folder_of(output):
            write_text(
                path,
                csv_text(_template(chosen, size, labels, angles, reading)),
                overwrite=output.overwrite,
            )
            summary.values["template"] = str(path)
            summary.facts.append(("Template", str(path)))
    deliver(
        summary,
        replace(output, out=None) if output.out and output.out.suffix.lower() == ".csv" else output,
        "plan",
    )


def _template(
    protocol: Protocol, size: int, labels: list[str], angles: bool, reading: Reading
) -> list[list[Any]]:
    if isinstance(protocol, Comb):
        return templates.comb_template(*protocol.design(size))
    if protocol.name == "hom":
        return templates.hom_template(labels)
    if reading.plates != "half-first" and angles:
        raise RhoscopeError(
            "Template angles are for the half-wave plate first. Leave out --plates or --angles."
        )
    oriented = [label[::-1] for label in labels] if reading.bit_order == "left" else labels
    return templates.qubit_template(oriented, angles=angles, right_circular=reading.right_circular)


def _describe_comb_design(summary: Summary, protocol: Comb, dim: int) -> None:
    indices, signal, idler = protocol.design(dim)
    summary.values |= {"modulation_index": indices, "signal_phases": signal, "idler_phases": idler}
    rows = [[f"r{n + 1}", f"{index:.3f}"] for n, index in enumerate(indices)]
    summary.tables[:1] = [Table("settings", "", ["Setting", "Modulation index"], rows, 1000)]
    summary.remarks.append("--out FILE.csv writes the phases, beside grids to fill in.")
    if dim <= 12:
        tried = sorted({float(indices.max()), dim / 2, float(dim), 2.0 * dim})
        values = [singular_values(dim, index, settings=len(indices), trials=30) for index in tried]
        rows = [
            [f"{i:g}", f"{np.median(v[:, -1]):.2g}", f"{np.median(v):.2g}"]
            for i, v in zip(tried, values, strict=True)
        ]
        summary.tables.append(
            Table(
                "design",
                "One photon's singular values (nearer 1 is better)",
                ["Largest index", "Least", "Median"],
                rows,
            )
        )
