"""The commands that acquire data: run and resume."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rhoscope.analysis.plots import mesh_plot
from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.preparation import prepare
from rhoscope.cli.analysis import analyse
from rhoscope.cli.groups import listed
from rhoscope.cli.many import summary_of_each
from rhoscope.cli.options import (
    Backend,
    Cap,
    Design,
    Faults,
    Fitting,
    Layout,
    Output,
    Resubmit,
    SeedOption,
    option,
)
from rhoscope.cli.questions import ObservableOptions
from rhoscope.cli.remembering import measured_state, saved_analysis
from rhoscope.cli.terminal import claim, console, deliver, folder_of, is_final, print_table
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.summary import Summary, Table
from rhoscope.emulation.chip.device import Chip
from rhoscope.emulation.device import Request
from rhoscope.protocols.base import Protocol
from rhoscope.protocols.registry import known_protocols
from rhoscope.runs import running as runs
from rhoscope.runs.setup import subject_of

ProtocolName = Annotated[
    str, typer.Argument(help=f"{', '.join(known_protocols())}, or a plugin's.", show_default=False)
]


def _show_preview(protocol: Protocol, request: Request, data: Dataset | None) -> None:
    if data is not None and (table := protocol.preview_table(data)) is not None:
        screen = console(stderr=True)
        print_table(screen, table)
        screen.print()


def _summarise(
    groups: dict[str, Dataset],
    preparation: Preparation | None,
    fitting: Fitting,
    questions: ObservableOptions,
    output: Output,
    folder: Path | None,
) -> Summary:
    first = next(iter(groups.values()))
    source, origin = first.source, first.origin
    if origin is None or first.protocol is None:
        raise RhoscopeError("The folder's counts are no longer those of its run. Use `fit` on it.")
    title = f"{first.protocol.name} tomography of {origin.state} on {origin.backend}"
    seed, target = runs.root_seed(source.get("seed")), preparation
    if first.plan is not None:
        title = f"Direct fidelity of {origin.state} on {origin.backend}"
        target = prepare(first.plan.target) if first.plan.target else preparation

    def work(data: Dataset, place: Path) -> Summary:
        kept = folder and folder / place
        return analyse(
            "",
            data,
            target,
            fitting.within(place),
            seed,
            kept,
            questions=questions,
            paged=output.out is not None,
        )

    summary = summary_of_each(title, None, groups, work)
    summary.values["analysis"] = {"fitting": fitting.record(), "questions": questions.record()}
    if source.get("mesh") and preparation is not None and output.out is not None:
        rows = Chip(**source["chip"]).phases(preparation, "Z" * len(preparation.qubits))
        summary.plots.append(mesh_plot(rows))
        summary.tables.append(
            Table("phases", "Phases", list(rows[0]), [list(row.values()) for row in rows], 0)
        )
    return summary


@dataclass
class Subject:
    """What a run measures."""

    state: Annotated[
        str | None, option("A name such as ghz:3 or random:2, or a .qasm, .qpy or .npy file.")
    ] = None
    gate: Annotated[
        str | None, option("For a process: a name such as cx or rz:pi/4, or such a file.")
    ] = None
    qubits: Annotated[
        str | None, option("Measure only these, as 0,2. For hom the first is the polarisation.")
    ] = None
    condition: Annotated[
        bool, option("Give a state for each value of the circuit's own bits.", None, "--condition")
    ] = False
    herald: Annotated[
        str | None, option("Keep only the shots in which the circuit's own bits are these.")
    ] = None

    def resolved(self, protocol: Protocol) -> Preparation:
        wanted, other = (
            (self.gate, self.state) if protocol.measures_gates else (self.state, self.gate)
        )
        if wanted is None or other is not None:
            flag = "--gate" if protocol.measures_gates else "--state"
            raise RhoscopeError(
                f"The {protocol.name} protocol measures a {flag[2:]}. Give {flag} alone."
            )
        conditional = self.condition or self.herald is not None
        return subject_of(
            protocol, wanted, listed(self.qubits, int, "--qubits"), conditional=conditional
        )


def run(
    protocol: ProtocolName,
    subject: Subject,
    design: Design,
    backend: Backend,
    fitting: Fitting,
    questions: ObservableOptions,
    output: Output,
    shots: Annotated[int, option("For each circuit.")] = 1000,
    seed: SeedOption = None,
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
    """Measure a state or a gate, estimate it, and check the counts."""
    chosen = design.protocol(protocol)
    fitting.resolved()
    if chosen.estimator_names is not None and fitting.estimator not in chosen.estimator_names:
        raise RhoscopeError(
            f"The {chosen.name} protocol has no {fitting.estimator} estimator. "
            f"Give {' or '.join(chosen.estimator_names)}."
        )
    preparation, replacing = subject.resolved(chosen), output.overwrite
    questions.require_readable(len(preparation.qubits))
    claim(output)
    spec = runs.specify_run(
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
        herald=subject.herald,
    )
    folder = spec.folder(folder_of(output))
    output.out = output.out or folder
    groups = spec.start(
        folder,
        overwrite=replacing,
        preview=None if output.json else partial(_show_preview, chosen),
        analysis={"fitting": fitting.record(), "questions": questions.record()},
    )
    deliver(_summarise(groups, preparation, fitting, questions, output, folder), output, "run")


def resume(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(help="The folder that the run was recorded in.")],
    fitting: Fitting,
    questions: ObservableOptions,
    output: Output,
    max_seconds: Cap = None,
    resubmit: Resubmit = False,
) -> None:
    """Finish an interrupted run as it was begun, without repeating a job."""
    before = saved_analysis(folder)
    fitting = fitting.continuing(before.get("fitting", {}), context)
    questions = questions.continuing(before.get("questions", {}))
    fitting.resolved()
    here = output.out is None or output.out.resolve() == folder.resolve()
    if here and not is_final(folder):
        output.out, output.overwrite = folder, True
    claim(output)
    groups = runs.resume_groups(folder, max_seconds=max_seconds, resubmit=resubmit)
    state = measured_state(folder, next(iter(groups.values())))
    summary = _summarise(groups, state, fitting, questions, output, folder)
    deliver(summary, output, "run")
