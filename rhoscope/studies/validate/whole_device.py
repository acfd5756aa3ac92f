"""Every coupler of a device against its noise model, by Bell pairs in a few layers."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.rounds import pauli_round
from rhoscope.circuits.states.preparation import prepare
from rhoscope.core.data.counts import Counts, PackedCounts, setting_totals
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import all_pauli_settings
from rhoscope.core.support.progress import track
from rhoscope.emulation.device import Device, Request
from rhoscope.emulation.floor_plan import spread_out
from rhoscope.emulation.pair_probabilities import pair_probabilities, readout_probabilities
from rhoscope.emulation.spending import Allowance
from rhoscope.estimators.deviations import Deviation, deviation
from rhoscope.files.store.journal import Journal
from rhoscope.runs.acquisition import calibration_counts, calibration_round
from rhoscope.runs.preflight import seconds_of
from rhoscope.studies.validate.records import ALPHA, DeviceValidation, PairFidelity, QubitReadout

Layer = Sequence[Sequence[int]]

_BLIND = 0.2
"""A readout whose two bits differ by less than this between 0 and 1 says too little of a pair."""


def on_its_own_qubits(device: Device) -> Device:
    """The device with each qubit of a circuit on the physical qubit of that number."""
    if not device.couplings:
        raise RhoscopeError(f"{device.name} has no coupling map. Give a device, such as fake:fez.")
    gates: Any = copy.copy(device)
    gates.compiler = copy.copy(gates.compiler)
    gates.compiler.layout = range(gates.compiler.target.num_qubits)
    return gates


def _layers(couplers: list[tuple[int, int]]) -> list[Layer]:
    """As few sets of couplers that share no qubit as can be found: three for a heavy hexagon."""
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(couplers)
    if rustworkx.is_bipartite(graph):
        colours = rustworkx.graph_bipartite_edge_color(graph)
    else:
        colours = rustworkx.graph_misra_gries_edge_color(graph)
    return [
        [pair for index, pair in enumerate(couplers) if colours[index] == colour]
        for colour in sorted(set(colours.values()))
    ]


def _bell_pairs(name: str, width: int, layer: Layer, measured: Sequence[int]) -> Preparation:
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for first, second in layer:
        circuit.h(first)
        circuit.cx(first, second)
    return replace(prepare(circuit, measured), name=name)


def _requests(layers: list[Layer], width: int, shots: int, seed: int) -> list[Request]:
    """The calibration, then for each layer the nine settings, on all of its pairs at once."""
    used = sorted({qubit for layer in layers for pair in layer for qubit in pair})
    streams = np.random.default_rng(seed).spawn(len(layers) + 1)
    idle, twice = _bell_pairs("idle", width, [], used), np.full(2, 2 * shots)
    requests = [Request(calibration_round(len(used)), idle, twice, streams[0], "round-0", True)]
    for number, layer in enumerate(layers, 1):
        state = _bell_pairs(f"layer {number}", width, layer, [q for pair in layer for q in pair])
        round_ = pauli_round(np.tile(all_pauli_settings(2), len(layer)))
        assert round_ is not None
        requests.append(
            Request(round_, state, np.full(9, shots), streams[number], f"round-{number}")
        )
    return requests


def _pair_table(counts: Counts, pair: int, pairs: int) -> Array:
    before = pairs - 1 - pair
    if isinstance(counts, PackedCounts):
        return counts.table([2 * before, 2 * before + 1])
    return counts.reshape(9, 4**before, 4, -1).sum(axis=(1, 3))


def validate_device(
    device: Any, model: Device, shots: int, seed: int, allowance: Allowance, journal: Journal | None
) -> DeviceValidation:
    """`device` is a gate device from `on_its_own_qubits`."""
    plan = journal.read("layers") if journal else None  # Couplers may have gone down since.
    fresh = plan is None
    plan = plan or {
        "layers": _layers([pair for pair in device.couplings if pair not in device.dead]),
        "dead": sorted(device.dead),
    }
    if not plan["layers"]:
        raise RhoscopeError(f"{device.name} has no working coupler. Choose another device.")
    width = device.compiler.target.num_qubits
    requests = _requests(plan["layers"], width, shots, seed)
    if journal is not None:
        device.attach(journal, allowance)
    if fresh and allowance.cap is not None:
        allowance.require(seconds_of(device, requests), f"On {device.name}, the whole validation")
    if journal is not None:
        journal.write("layers", plan)
    counts = []
    with track("Validating", len(requests)) as advance:
        for request in requests:
            counts.append(device.execute(request))
            advance(1)
    used = requests[0].preparation.qubits
    seen = dict(zip(used, calibration_counts(counts[0], len(used))[::-1], strict=True))
    expected = dict(zip(used, readout_probabilities(model, requests[0].preparation), strict=True))
    pairs, skipped = {}, {}
    for layer, request, found in zip(plan["layers"], requests[1:], counts[1:], strict=True):
        places, state = np.arange(2 * len(layer)).reshape(-1, 2), request.preparation
        chances = pair_probabilities(
            model, state, places, model.prepared_marginals(state, places.tolist())
        )
        for index, (low, high) in enumerate(layer):
            calibration, readout = (np.array([x[high], x[low]]) for x in (seen, expected))
            sights = np.linalg.det(
                [*(calibration / calibration.sum(axis=1, keepdims=True)), *readout]
            )
            if np.abs(sights).min() < _BLIND:
                skipped[f"{low}-{high}"] = "The readout of one of its qubits is nearly blind."
            else:
                table = _pair_table(found, index, len(layer))
                pairs[low, high] = deviation(table, calibration, chances[index], readout)
    return _judged(
        pairs,
        {qubit: (seen[qubit], expected[qubit]) for qubit in used},
        backend=device.name,
        shots=shots,
        seed=seed,
        protocols={},
        not_applicable=skipped,
        dead_couplers=list(map(list, plan["dead"])),
        coordinates=device.coordinates or spread_out(width, [*device.couplings, *device.dead]),
        total_shots=int(sum(setting_totals(found).sum() for found in counts)),
    )


def _readout_p_value(counts: Array, chances: Array) -> float:
    """Two exact binomial tests, each with two tails."""
    from scipy.stats import binom

    wrong, law = counts[[1, 0], [0, 1]], binom(counts.sum(axis=0), chances[[1, 0], [0, 1]])
    return 4 * float(min(law.cdf(wrong).min(), law.sf(wrong - 1).min()))


def _judged(
    pairs: dict[tuple[int, int], Deviation], qubits: dict[int, tuple[Array, Array]], **facts: Any
) -> DeviceValidation:
    """Every coupler and every qubit has an equal share of the false-alarm rate."""
    tests, findings, couplers, readouts = len(pairs) + len(qubits), [], [], []
    for (low, high), found in pairs.items():
        ends = np.clip(found.fidelity + 1.96 * found.error * np.array([0, -1, 1]), 0, 1).tolist()
        couplers.append(
            PairFidelity(
                qubits=[low, high],
                fidelity=ends[0],
                model=found.model,
                interval=ends[1:],
                departs=found.p_value * tests <= ALPHA,
            )
        )
        text = f"Coupler {low}-{high} has fidelity {ends[0]:.4f}; its model, {found.model:.4f}."
        if found.word:
            text += f" It departs most in {found.word[1]} on {low} and {found.word[0]} on {high}."
        findings.append((found.p_value * tests, text))
    for qubit, (counts, chances) in qubits.items():
        error, model = (1 - float(np.trace(x / x.sum(axis=0))) / 2 for x in (counts, chances))
        p_value = _readout_p_value(counts, chances) * tests
        readouts.append(
            QubitReadout(qubit=qubit, readout_error=error, model=model, departs=p_value <= ALPHA)
        )
        findings.append(
            (
                p_value,
                f"Qubit {qubit} has readout error {error:.4f}; its model, {model:.4f}.",
            )
        )
    p_value = min(1.0, min(findings)[0])
    return DeviceValidation(
        passed=p_value > ALPHA,
        p_value=p_value,
        worst_qubits=sorted(readouts, key=lambda found: -found.readout_error),
        worst_pairs=sorted(couplers, key=lambda found: found.fidelity),
        departures=[text for chance, text in sorted(findings) if chance <= ALPHA],
        **facts,
    )
