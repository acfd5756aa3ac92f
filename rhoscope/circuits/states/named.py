"""Named states. Their matrices need no Qiskit."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.arrays import from_state
from rhoscope.circuits.states.comb_source import comb_preparation
from rhoscope.circuits.states.interferometers import named_mesh
from rhoscope.circuits.states.photon import photon
from rhoscope.circuits.states.quantum_dot import quantum_dot_state
from rhoscope.core.errors import USE_FEWER_SETTINGS, RhoscopeError, require_memory
from rhoscope.core.metrics import density_matrix
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import PAULI_KETS, PROJECTOR_LABELS, basis_indices

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

MOST_QUBITS = 1000
_Gates = list[tuple[Any, ...]]


def _from_gates(name: str, width: int, gates: _Gates, ket: Callable[[], Array]) -> Preparation:
    def build() -> QuantumCircuit:
        from qiskit import QuantumCircuit

        circuit = QuantumCircuit(width)
        for gate, *arguments in gates:
            getattr(circuit, gate)(*arguments)
        return circuit

    def solve() -> Array:
        _require_ket(width)
        return ket()

    return Preparation(name, tuple(range(width)), build, solve)


def _require_ket(width: int) -> None:
    require_memory(48 * 2**width, f"A ket of {width} qubits", USE_FEWER_SETTINGS)


def _superposition(width: int, amplitudes: dict[int, complex]) -> Array:
    ket = np.zeros(2**width, complex)
    ket[list(amplitudes)] = list(amplitudes.values())
    return ket / np.linalg.norm(ket)


def _width(text: str) -> int:
    if not 1 <= int(text) <= MOST_QUBITS:
        raise RhoscopeError(f"Cannot prepare {text} qubits. Give 1 to {MOST_QUBITS}.")
    return int(text)


def _ghz(name: str, qubits: str) -> Preparation:
    n = _width(qubits)

    def along(edges: Sequence[tuple[int, int]]) -> Preparation:
        gates: _Gates = [("h", 0), *(("cx", *edge) for edge in edges)]
        return _from_gates(name, n, gates, lambda: _superposition(n, {0: 1, 2**n - 1: 1}))

    line = along([(q, q + 1) for q in range(n - 1)])
    return replace(line, on_tree=lambda edges: along(edges).circuit)


def _bell(name: str, which: str = "phi+") -> Preparation:
    index = ("phi+", "phi-", "psi+", "psi-").index(which.lower())
    sign, odd = index % 2, index // 2
    gates: _Gates = [("h", 1), *[("z", 1)] * sign, ("cx", 1, 0), *[("x", 0)] * odd]
    return _from_gates(name, 2, gates, lambda: _superposition(2, {odd: 1, 3 - odd: (-1) ** sign}))


def _w(name: str, qubits: str) -> Preparation:
    n = _width(qubits)
    gates: _Gates = [("x", 0)]
    for q in range(n - 1):
        # A controlled rotation of a qubit known to be in |0> needs only one entangling gate.
        angle = math.acos(math.sqrt(1 / (n - q)))
        gates += [("ry", -angle, q + 1), ("cz", q, q + 1), ("ry", angle, q + 1), ("cx", q + 1, q)]
    return _from_gates(name, n, gates, lambda: _superposition(n, {2**q: 1 for q in range(n)}))


def _cluster(name: str, qubits: str) -> Preparation:
    n = _width(qubits)
    edges = [*range(0, n - 1, 2), *range(1, n - 1, 2)]
    gates: _Gates = [("h", range(n)), *(("cz", q, q + 1) for q in edges)]

    def ket() -> Array:
        index = np.arange(2**n)
        return (-1.0 + 0j) ** (np.bitwise_count(index & index >> 1) % 2) / math.sqrt(2**n)

    return _from_gates(name, n, gates, ket)


def _product(name: str, label: str) -> Preparation:
    labels = label.upper().translate(str.maketrans("01+-", "HVDA"))
    indices = basis_indices([labels], PROJECTOR_LABELS)[0]
    steps: tuple[list[str], ...] = (["h"], ["x", "h"], ["h", "s"], ["x", "h", "s"], [], ["x"])
    gates: _Gates = [(gate, q) for q, index in enumerate(indices[::-1]) for gate in steps[index]]
    kets = PAULI_KETS.reshape(6, 2)[indices]
    return _from_gates(name, len(indices), gates, lambda: reduce(np.kron, kets))


def _random(name: str, qubits: str, seed: str = "0") -> Preparation:
    _require_ket(_width(qubits))
    ket = np.random.default_rng(int(seed)).normal(size=2 * 2 ** int(qubits)).view(complex)
    return from_state(ket / np.linalg.norm(ket), name)


def _werner(name: str, weight: str) -> Preparation:
    if not 0 <= float(weight) <= 1:
        raise ValueError(weight)
    bell = density_matrix(_bell(name).ideal)
    return from_state(float(weight) * bell + (1 - float(weight)) * np.eye(4) / 4, name)


def _dot(name: str, splitting: str = "0.6") -> Preparation:
    return from_state(quantum_dot_state(float(splitting)), name)


def _comb(name: str, dim: str, car: str = "90", fibre: str = "20") -> Preparation:
    return comb_preparation(name, int(dim), float(car), float(fibre))


def _stokes(name: str, vector: str, kind: str = "external") -> Preparation:
    return photon([float(entry) for entry in vector.split(",")], kind, name=name)


def _mesh(name: str, qubits: str, *which: str) -> Preparation:
    return named_mesh(name, _width(qubits), ":".join(which) or "0")


_STATES: dict[str, tuple[str, Callable[..., Preparation]]] = {
    "bell": ("bell[:phi+|phi-|psi+|psi-]", _bell),
    "ghz": ("ghz:N", _ghz),
    "w": ("w:N", _w),
    "cluster": ("cluster:N", _cluster),
    "product": ("product:HVDARL", _product),
    "random": ("random:N[:SEED]", _random),
    "werner": ("werner:P (0 to 1)", _werner),
    "dot": ("dot[:SPLITTING]", _dot),
    "comb": ("comb:D[:CAR[:METRES]]", _comb),
    "mesh": ("mesh:N[:SEED|:UNITARY.npy]", _mesh),
    "stokes": ("stokes:S1,S2,S3[:internal|external]", _stokes),
}


def named_state(name: str) -> Preparation:
    """The state with a name such as "ghz:3"."""
    family, *arguments = name.strip().split(":")
    if family.lower() not in _STATES:
        raise RhoscopeError(
            f"Unknown state {name!r}. Give a .qasm, .qpy or .npy file, or one of: "
            + ", ".join(usage for usage, _ in _STATES.values())
            + "."
        )
    usage, make = _STATES[family.lower()]
    try:
        return make(":".join([family.lower(), *arguments]), *arguments)
    except RhoscopeError:
        raise
    except (TypeError, ValueError):
        raise RhoscopeError(f"Cannot read the state {name!r}. Write it as {usage}.") from None
