"""The numbers that a backend publishes about its qubits and gates, in seconds and hertz."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit.circuit import Gate
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from rhoscope.emulation.couplers import Pair, pair_of


class GateFigures(NamedTuple):
    """`error` is 1 minus the average gate fidelity."""

    seconds: float = 0.0
    error: float = 0.0


@dataclass
class Calibration:
    """What is not published is absent.

    Attributes:
        readout: Qubit -> the probabilities of reading a 0 as 1, and a 1 as 0.
        zz: Coupler -> its static ZZ: how far one qubit's frequency shifts if the other is in 1.
    """

    dt: float | None = None
    t1: dict[int, float] = field(default_factory=dict)
    t2: dict[int, float] = field(default_factory=dict)
    gates: dict[tuple[str, tuple[int, ...]], GateFigures] = field(default_factory=dict)
    readout: dict[int, tuple[float, float]] = field(default_factory=dict)
    init_errors: dict[int, float] = field(default_factory=dict)
    zz: dict[Pair, float] = field(default_factory=dict)

    @classmethod
    def of(cls, target: Target, properties: Any = None) -> Calibration:
        """IBM's `properties` know more than a target: for one, that 1 is misread more than 0."""
        calibration = cls(target.dt)
        calibration._read_target(target)
        if isinstance(getattr(properties, "qubits", None), list):
            calibration._read_properties(properties)
        return calibration

    @property
    def couplers(self) -> set[Pair]:
        return {pair_of(qubits) for _, qubits in self.gates if len(qubits) == 2}

    def coherence_times(self, qubit: int) -> tuple[float, float]:
        """T1 and T2. They are measured apart, so T2 may have to be cut to its bound of 2 T1."""
        t1 = self.t1.get(qubit) or math.inf
        return t1, min(self.t2.get(qubit) or math.inf, 2 * t1)

    def _read_target(self, target: Target) -> None:
        for qubit, known in enumerate(target.qubit_properties or ()):
            for name, times in (("t1", self.t1), ("t2", self.t2)):
                if seconds := getattr(known, name, None):
                    times[qubit] = seconds
        for name in target.operation_names:
            is_gate = isinstance(target.operation_from_name(name), Gate)
            for qubits, figures in target[name].items():
                if qubits is None:
                    continue
                error = getattr(figures, "error", None) or 0.0
                seconds = getattr(figures, "duration", None) or 0.0
                self.gates[name, qubits] = GateFigures(seconds, error if is_gate else 0.0)
                if name == "measure":
                    self.readout[qubits[0]] = (error, error)

    def _read_properties(self, properties: Any) -> None:
        for qubit, entries in enumerate(properties.qubits):
            known = _by_name(entries)
            for name, values in (
                ("T1", self.t1),
                ("T2", self.t2),
                ("init_error", self.init_errors),
            ):
                if name in known:
                    values[qubit] = known[name]
            if "prob_meas1_prep0" in known and "prob_meas0_prep1" in known:
                self.readout[qubit] = (known["prob_meas1_prep0"], known["prob_meas0_prep1"])
            elif "readout_error" in known:
                self.readout[qubit] = (known["readout_error"],) * 2
        for gate in properties.gates:
            # Newer devices list the readout error a second time, as that of a `measure` gate.
            if not gate.gate.startswith("measure"):
                known = _by_name(gate.parameters)
                figures = GateFigures(known.get("gate_length", 0.0), known.get("gate_error", 0.0))
                self.gates[gate.gate, tuple(gate.qubits)] = figures
        # A name joins two numbers with nothing between them, so only the couplers can part them.
        general = _by_name(getattr(properties, "general", None) or ())
        names = {pair: "zz_{}{}".format(*pair) for pair in self.couplers}
        self.zz = {pair: general[name] for pair, name in names.items() if name in general}


def _by_name(entries: Any) -> dict[str, float]:
    return {
        entry.name: apply_prefix(entry.value, entry.unit) if entry.unit else entry.value
        for entry in entries
        if isinstance(entry.value, int | float) and math.isfinite(entry.value)
    }
