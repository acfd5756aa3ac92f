"""The circuits of HOM polarimetry: swap tests on two copies, and loss on one."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.rounds import PhotonPair
from rhoscope.circuits.states.named import named_state
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.metrics import density_matrix
from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.optics.hom_settings import HomSetting

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@lru_cache(maxsize=32)
def _reference(label: str, qubits: int) -> Preparation:
    """A known pure photon. B is entangled with its internal qubits, as the real one may be."""
    return named_state(f"ghz:{qubits}" if label == "B" else f"product:{label * qubits}")


def _photon(source: Preparation, setting: HomSetting) -> Preparation:
    return (
        source if setting.reference is None else _reference(setting.reference, len(source.qubits))
    )


@lru_cache(maxsize=64)
def _two_copies(source: Preparation, photon: Preparation, ancillas: int) -> Preparation:
    """Two copies of `photon` on the wires that two copies of `source` use, then the ancillas."""

    def build() -> QuantumCircuit:
        from qiskit import QuantumCircuit

        width, circuit = source.circuit.num_qubits, photon.circuit
        if circuit.num_clbits and any(i.clbits for i in circuit.data):
            raise RhoscopeError(
                "HOM needs two copies of a circuit without measurements. "
                "Replace them with entanglement with an unmeasured qubit."
            )
        both = QuantumCircuit(2 * width + ancillas)
        wires = range(width) if photon is source else source.qubits
        for offset in (0, width):
            for instruction in circuit.data:
                places = [wires[circuit.find_bit(q).index] + offset for q in instruction.qubits]
                both.append(instruction.operation, places)
        return both

    return replace(photon, name=f"two of {photon.name}", build=build)


def _on_polarisation(unitary: Array, dim: int) -> Array:
    return np.kron(np.eye(dim // 2), unitary)


def photon_pair(
    source: Preparation, setting: HomSetting, transmission: tuple[float, float]
) -> PhotonPair:
    """The states that reach the beam splitter or the loss."""
    rho = density_matrix(_photon(source, setting).ideal)
    rotation, flip = (_on_polarisation(u, len(rho)) for u in (setting.rotation, setting.operator))
    first = rotation @ rho @ dagger(rotation)
    losses = np.tile(transmission, len(rho) // 2) if setting.lossy else None
    return PhotonPair(first, flip @ first @ dagger(flip), losses)


@lru_cache(maxsize=256)
def hom_circuit(
    source: Preparation, setting: HomSetting, form: str, transmission: tuple[float, float]
) -> Preparation:
    """The whole circuit of one setting."""
    first, width = list(source.qubits), source.circuit.num_qubits
    second = [qubit + width for qubit in first]
    ancillas = [] if form == "bell" else list(range(2 * width, 2 * width + len(first)))
    head = _two_copies(source, _photon(source, setting), len(ancillas))

    def tail() -> QuantumCircuit:
        circuit = head.circuit.copy_empty_like()
        if setting.about is not None:
            rotate = (circuit.rz, circuit.rx, circuit.ry)[setting.about]
            rotate(np.radians(setting.degrees), [first[0], second[0]])
        if setting.lossy:
            # Without an ancilla, the unneeded second photon records the survival.
            high, low = 2 * np.arcsin(np.sqrt(transmission))
            if not ancillas:
                circuit.reset(flag)
            circuit.ry(high, flag)
            circuit.cry(low - high, first[0], flag)
            return circuit
        if setting.kind not in ("I", "same"):
            {"s1": circuit.z, "s2": circuit.x}.get(setting.kind, circuit.y)(second[0])
        for index, pair in enumerate(zip(first, second, strict=True)):
            circuit.cx(*pair)
            circuit.h(pair[0])
            if ancillas:
                circuit.ccx(*pair, ancillas[index])
        return circuit

    flag = ancillas[0] if ancillas else second[0]
    measured = [flag] if setting.lossy else ancillas or first + second
    solve = partial(_outcomes, source, setting, form, transmission)
    return head.then(f"hom {setting.label}", tail, measured, solve)


def _outcomes(
    source: Preparation, setting: HomSetting, form: str, transmission: tuple[float, float]
) -> Array:
    """The noiseless circuit's distribution, as a diagonal matrix."""
    pair = photon_pair(source, setting, transmission)
    if pair.transmission is not None:
        survival = float(pair.first.diagonal().real @ pair.transmission)
        return np.diag([1 - survival, survival]).astype(complex)
    table = bell_probabilities(pair.first, pair.second)
    if form == "ancilla":
        second, first = np.indices(table.shape)
        table = np.bincount((first & second).ravel(), table.ravel())
    return np.diag(table.ravel()).astype(complex)


def bell_probabilities(first: Array, second: Array) -> Array:
    """Probabilities of (second photon's bits, first's) after CX and H on each pair; batched."""
    dim = first.shape[-1]
    signs = reduce(np.kron, [np.array([[1, 1], [1, -1]])] * (dim.bit_length() - 1))
    flipped = np.arange(dim)[:, None] ^ np.arange(dim)
    joint = first[..., None, :, :] * second[..., flipped[:, :, None], flipped[:, None, :]]
    return np.einsum("zi,...xij,zj->...xz", signs, joint, signs).real / dim


def coincidence_outcomes(outcomes: int, form: str) -> Array:
    """Which outcomes are coincidences: those with an odd number of singlets."""
    index = np.arange(outcomes)
    if form == "bell" and outcomes > 2:
        half = (outcomes.bit_length() - 1) // 2
        index = index & index >> half
    return np.bitwise_count(index) % 2 == 1
