"""Which effects a device's model has, and how strong each is on each qubit, gate and coupler."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.utils import apply_prefix

from rhoscope.core.errors import Unsupported
from rhoscope.core.numerics.arrays import Array
from rhoscope.emulation.couplers import Pair
from rhoscope.emulation.noise import schedule
from rhoscope.emulation.noise.calibration import Calibration, GateFigures


@dataclass(frozen=True, eq=False)
class Effects:
    """By default those of Aer's model. `DeviceModel` describes the others.

    Attributes:
        scheduled: Whether qubits wait for each other, or only in the circuit's own delays.
        description: Tells this model from others of the same device.
    """

    calibration: Calibration
    scheduled: bool = False
    idle: float = 1.0
    zz: float = 0.0
    init_errors: Mapping[int, float] = field(default_factory=dict)
    detunings: Mapping[int, float] = field(default_factory=dict)
    readout_correlation: float = 0.0
    description: str = "its calibration"

    def events(
        self,
        circuit: QuantumCircuit,
        wires: Sequence[int] | None = None,
        *,
        measured: Sequence[int] = (),
        prepared: Set[int] = frozenset(),
    ) -> list[schedule.Event]:
        """All that happens to the circuit's qubits, in order."""
        runs = schedule.runs_of(circuit, wires)
        if not self.scheduled:
            return schedule.as_written(runs, self._duration)
        couplers = sorted(pair for pair, hertz in self.calibration.zz.items() if hertz * self.zz)
        return schedule.scheduled(runs, self._duration, couplers, measured, prepared)

    def figures(self, name: str, qubits: tuple[int, ...]) -> GateFigures:
        return self.calibration.gates.get((name, qubits), GateFigures())

    def _duration(self, instruction: Any, qubits: tuple[int, ...]) -> float:
        """Control flow takes as long as its longest branch. Its latency is not published."""
        if instruction.name == "delay":
            length, unit = instruction.params[0], instruction.operation.unit
            if unit != "dt":
                return float(apply_prefix(length, unit))
            if self.calibration.dt is None:
                raise Unsupported("The backend has no unit dt. Give each delay in seconds.")
            return float(length * self.calibration.dt)
        if not instruction.is_control_flow():
            return self.figures(instruction.name, qubits).seconds
        repeats = len(instruction.params[0]) if instruction.name == "for_loop" else 1
        return repeats * max(
            schedule.total_seconds(schedule.runs_of(block, qubits), self._duration)
            for block in instruction.operation.blocks
        )

    def survival(self, qubit: int, seconds: float) -> tuple[float, float]:
        """What is left of the population of 1, and of the coherence."""
        t1, t2 = self.calibration.coherence_times(qubit)
        return math.exp(-seconds / t1), math.exp(-seconds / t2)

    def gate_error(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        """The seconds for which a gate's qubits relax, and its depolarising parameter."""
        if name.startswith("measure"):
            return 0.0, 0.0
        (seconds, error), dim = self.figures(name, qubits), 2 ** len(qubits)
        survivals = (self.survival(qubit, seconds) for qubit in qubits)
        process = math.prod(
            (1 + population + 2 * coherence) / 4 for population, coherence in survivals
        )
        relaxed = (dim * process + 1) / (dim + 1)
        if error <= 1 - relaxed or dim * relaxed <= 1:
            return seconds, 0.0
        rest = min(error, dim / (dim + 1)) - (1 - relaxed)
        return seconds, min(dim * rest / (dim * relaxed - 1), dim**2 / (dim**2 - 1))

    def assignment(self, qubit: int) -> Array:
        """The (prepared, recorded) probabilities of the qubit's own readout."""
        up, down = self.calibration.readout.get(qubit, (0.0, 0.0))
        return np.array([[1 - up, up], [down, 1 - down]])

    def init_error(self, qubit: int) -> float:
        return self.init_errors.get(qubit, 0.0)

    def detuning_phase(self, qubit: int, seconds: float) -> float:
        """That which the state 1 gains."""
        return -2 * math.pi * self.detunings.get(qubit, 0.0) * seconds

    def zz_phase(self, pair: Pair, seconds: float) -> float:
        """That which the state 11 gains. A qubit's frequency is taken to be calibrated with its
        neighbours in 0, so the other three gain none."""
        return -2 * math.pi * self.zz * self.calibration.zz[pair] * seconds
