"""Mach-Zehnder meshes: compiled by Strawberry Fields, perturbed, and recompiled to a matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.emulation.chip.strawberry import strawberry_fields


class Cell(NamedTuple):
    """A phase on mode `top`, a coupler, a phase between the arms, and a second coupler."""

    top: int
    internal: float
    external: float


@dataclass(frozen=True, eq=False)
class Mesh:
    """The cells in the order that light meets them, and each mode's output phase."""

    cells: tuple[Cell, ...]
    outputs: tuple[float, ...]

    @classmethod
    def of(cls, unitary: Array) -> Mesh:
        """The rectangular mesh of this unitary, with every cell present even for the identity."""
        sf = strawberry_fields()
        program = sf.Program(len(unitary))
        gate = sf.ops.Interferometer(
            unitary, mesh="rectangular_symmetric", drop_identity=False, tol=1e-8
        )
        cells, outputs = [], [0.0] * len(unitary)
        for command in gate.decompose(program.register):
            if isinstance(command.op, sf.ops.MZgate):
                cells.append(Cell(command.reg[0].ind, *map(float, command.op.p)))
            else:
                outputs[command.reg[0].ind] += float(command.op.p[0])
        return cls(tuple(cells), tuple(outputs))

    def gates(self, errors: Array | None = None) -> list[tuple[Any, tuple[int, ...]]]:
        """Gates and their modes. `errors` has a row for each cell: the change in reflectivity of
        its two couplers, and in its internal and external phases."""
        ops = strawberry_fields().ops
        gates: list[tuple[Any, tuple[int, ...]]] = []
        for index, (top, internal, external) in enumerate(self.cells):
            pair = (top, top + 1)
            if errors is None or not errors[index].any():
                # Strawberry Fields skips a gate whose first parameter is zero.
                gates.append((ops.MZgate(internal or 2 * np.pi, external), pair))
                continue
            first, second = np.arcsin(np.sqrt(np.clip(0.5 + errors[index, :2], 0, 1)))
            gates += [
                (ops.Rgate(external + errors[index, 3]), (top,)),
                (ops.BSgate(first, np.pi / 2), pair),
                (ops.Rgate(internal + errors[index, 2]), (top,)),
                (ops.BSgate(second, np.pi / 2), pair),
            ]
        return gates + [(ops.Rgate(phase), (mode,)) for mode, phase in enumerate(self.outputs)]

    def transfer(self, errors: Array | None = None) -> Array:
        """The matrix that the passive compiler finds for the gates."""
        program = program_of(len(self.outputs), self.gates(errors))
        (command,) = program.compile(compiler="passive").circuit
        order = [mode.ind for mode in command.reg]
        matrix = np.eye(len(self.outputs), dtype=complex)
        matrix[np.ix_(order, order)] = command.op.p[0]
        return matrix


def program_of(modes: int, gates: list[tuple[Any, tuple[int, ...]]]) -> Any:
    """A Strawberry Fields program of these gates."""
    program = strawberry_fields().Program(modes)
    with program.context as register:
        for gate, places in gates:
            gate | tuple(register[place] for place in places)
    return program
