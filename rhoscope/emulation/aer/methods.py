"""Which of Aer's methods to run circuits with."""

import math
import sys
import time

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveMatrixProductState

from rhoscope.circuit_tools.inspection import branches
from rhoscope.circuits.ideal import LARGEST_KET, LARGEST_MATRIX
from rhoscope.core.support.display import duration
from rhoscope.emulation.aer.jobs import finished, is_stabiliser_circuit

_LARGEST_STATEVECTOR = 28
"""Qubits; 4 GB."""
_TIMED_KET = 22
"""Up to this width a shot is timed. Beyond it, its time is taken to double with each qubit."""
_SECONDS_PER_AMPLITUDE = 2e-9
"""For each gate, roughly."""
_WORTH_SAYING = 10.0
"""Seconds. A shorter run is not worth timing the methods for, or announcing."""
_CLEARLY_FASTER = 2.0
"""The two methods give different counts for one seed, so a near tie must not decide."""
_BOND_DIMENSIONS = (8, 32, 128, 512)
_TIMED_SHOTS = 3


def choose_method(
    engine: AerSimulator, circuits: list[QuantumCircuit], width: int, shots: list[int], mixed: bool
) -> str:
    """`mixed` says that each shot is its own trajectory, because of noise or measurements."""
    noisy = engine.options.noise_model is not None
    if width > LARGEST_KET and not noisy and all(map(is_stabiliser_circuit, circuits)):
        return "stabilizer"
    # One matrix serves for all shots, unless the circuit has mid-circuit measurements.
    small = width <= LARGEST_MATRIX and 2**width <= 4 * min(shots)
    if small and (noisy or (mixed and not any(branches(_unmeasured(c)) for c in circuits))):
        return "density_matrix"
    runs, circuit = sum(shots) if mixed else len(shots), max(circuits, key=QuantumCircuit.size)
    ket = circuit.size() * 2.0 ** min(width, 100) * _SECONDS_PER_AMPLITUDE
    if width <= LARGEST_MATRIX or ket * runs < _WORTH_SAYING:
        return "statevector"
    if width <= _TIMED_KET:
        ket = _seconds(engine, circuit, 1, method="statevector")[0]
    elif width > _LARGEST_STATEVECTOR:
        ket = math.inf
    mps, converged = _mps_seconds(engine, circuit, min(ket, _WORTH_SAYING), mixed)
    use_mps = ket == math.inf or (converged and _CLEARLY_FASTER * mps < ket)
    method, each = ("matrix_product_state", mps) if use_mps else ("statevector", ket)
    if each * runs > _WORTH_SAYING or (use_mps and not converged):
        about = "over" if use_mps and not converged else "about"
        print(
            f"Running every circuit on Aer ({method}) will take {about} {duration(each * runs)}.",
            file=sys.stderr,
        )
    return method


def _unmeasured(circuit: QuantumCircuit) -> QuantumCircuit:
    """A copy without the final measurements."""
    bare, end = circuit.copy(), len(circuit.data)
    while end and bare.data[end - 1].name == "measure":
        end -= 1
    del bare.data[end:]
    return bare


def _seconds(
    engine: AerSimulator, circuit: QuantumCircuit, shots: int, **options: object
) -> tuple[float, dict]:
    """For one shot, without the overhead of the job; and what the circuit saved."""
    began = time.perf_counter()
    result = finished(engine.run(circuit, shots=shots, seed_simulator=0, **options))
    return (result.results[0].time_taken or time.perf_counter() - began) / shots, result.data(0)


def _mps_seconds(
    engine: AerSimulator, circuit: QuantumCircuit, patience: float, mixed: bool
) -> tuple[float, bool]:
    """An MPS shot's time at growing bond dimensions, and whether the last was large enough."""
    probe = _unmeasured(circuit)
    probe.append(SaveMatrixProductState(probe.num_qubits, "mps"), probe.qubits)
    for bond_dimension in _BOND_DIMENSIONS:
        options = {
            "method": "matrix_product_state",
            "matrix_product_state_max_bond_dimension": bond_dimension,
        }
        seconds, saved = _seconds(engine, probe, 1, **options)
        if max(map(len, saved["mps"][1])) < bond_dimension:
            return _seconds(engine, circuit, _TIMED_SHOTS if mixed else 1, **options)[0], True
        if seconds > patience / 8:  # The next one would take up to 64 times as long.
            break
    return seconds, False
