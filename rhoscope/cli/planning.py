"""The command that says what to measure next: plan."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from rhoscope.circuits.rounds import LocalRound
from rhoscope.cli.measuring import ProtocolName
from rhoscope.cli.options import Design, Output, Reading, announce_unused, option
from rhoscope.cli.terminal import deliver, folder_of
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.summary import Summary, Table
from rhoscope.emulation.lookup import find_device
from rhoscope.files import options as files
from rhoscope.files.saving import csv_text
from rhoscope.files.store.atomic import write_text
from rhoscope.files.tables.templates import Rows, plate_angles, plate_template, qubit_template
from rhoscope.protocols.base import Protocol
from rhoscope.runs import planning
from rhoscope.runs.setup import coupled_pairs

_TEMPLATE_FLAGS = ("--bit-order", "--right-circular", "--plates")
"""The options of a file that also shape the template of one."""


def plan(
    protocol: ProtocolName,
    design: Design,
    reading: Reading,
    output: Output,
    qubits: Annotated[int | None, option("How many qubits.")] = None,
    dim: Annotated[int | None, option("For qudits: the levels of each.")] = None,
    data: Annotated[Path | None, option("The counts so far.")] = None,
    backend: Annotated[
        str | None, option("The device whose coupling map --pairs coupling uses.")
    ] = None,
    angles: Annotated[
        bool, option("Put wave-plate angles in the template.", "Output", "--angles")
    ] = False,
) -> None:
    """List the settings to measure next. --out FILE.csv writes a template to fill in."""
    chosen, counts = design.protocol(protocol), None if data is None else reading.load(data)
    size = chosen.planned_size(qubits, dim, counts)
    if backend is not None:
        confined = chosen.on_couplings(
            lambda: coupled_pairs(find_device(backend), tuple(range(size)))
        )
        if confined is chosen:
            announce_unused(["--backend"], "these settings do not depend on a coupling map")
        chosen = confined
    if counts is not None:
        chosen = chosen.continuing(counts)
    round_ = planning.planned_round(chosen, size, counts)
    labels, plates = [] if round_ is None else list(round_.labels), None
    summary = Summary(f"Plan for the {chosen.name} protocol", values={"settings": labels})
    summary.answer = "Nothing is left to measure."
    if labels:
        summary.answer = (
            f"{len(labels):,} {'setting' if len(labels) == 1 else 'settings'} to measure."
        )
        if chosen.turns_freely and isinstance(round_, LocalRound):
            plates = _describe_plates(summary, round_, reading)
        else:
            summary.tables.append(Table("settings", "", ["Setting"], [[x] for x in labels], 1000))
    chosen.describe_plan(summary, size, labels, counts)

    alone = output.out is not None and output.out.suffix.lower() == ".csv"
    folder, shaped = folder_of(output), False
    if folder is not None and labels:
        path, rows = (
            folder if alone else folder / "template.csv",
            chosen.template_rows(size, labels) if plates is None else plate_template(plates),
        )
        if shaped := rows is None:
            rows = _qubit_template(chosen, labels, angles, reading)
        write_text(path, csv_text(rows or []), overwrite=output.overwrite)
        summary.values["template"] = str(path)
        summary.facts.append(("Template", str(path)))
    shaped = shaped or plates is not None
    if angles and not shaped:
        announce_unused(["--angles"], "no template of qubit settings was written")
    if data is None:
        used = {*design.given, *(_TEMPLATE_FLAGS if shaped else ())}
        announce_unused((flag for flag in reading.flags if flag not in used), "there is no --data")
    deliver(summary, replace(output, out=None) if alone else output, "plan")


def _describe_plates(summary: Summary, round_: LocalRound, reading: Reading) -> Rows:
    plates = plate_angles(round_, files.Reading(**reading.options.values_for(files.Reading)))
    header, *angles = plates
    shares = [1.0] * len(angles) if round_.shares is None else round_.shares.round(2).tolist()
    summary.values["angles"] = [dict(zip(header, row, strict=True)) for row in angles]
    summary.values["shares"] = shares
    rows = [[*row, share] for row, share in zip(angles, shares, strict=True)]
    summary.tables.append(Table("settings", "Angles in degrees", [*header, "Share"], rows, 1000))
    return plates


def _qubit_template(
    protocol: Protocol, labels: list[str], angles: bool, reading: Reading
) -> list[list[Any]]:
    letters = set("".join(labels))
    if not (letters <= set("XYZ") or letters <= set("HVDARL")):
        raise RhoscopeError(
            f"The {protocol.name} protocol has no table for a laboratory. Leave out --out, or "
            "give it `template_rows` and a reader."
        )
    options = files.Reading(**reading.options.values_for(files.Reading))
    if options.plates != "half-first" and angles:
        raise RhoscopeError(
            "Template angles are for the half-wave plate first. Leave out --plates or --angles."
        )
    oriented = list(map(options.oriented, labels))
    return qubit_template(oriented, angles=angles, right_circular=options.right_circular)
