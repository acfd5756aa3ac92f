"""The device model, against closed forms, and against Aer with every effect written out."""

import itertools
import pickle

import numpy as np
import pytest
from emulation.rest_stand_in import Client, snapshot
from helpers import random_circuit, same_distribution
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Statevector, concurrence
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

import rhoscope as rs
from rhoscope.core.metrics import reduced_state
from rhoscope.emulation.lookup import find_device
from rhoscope.emulation.named_backends import shared_fake
from rhoscope.emulation.simulation import noisy_state
from rhoscope.emulation.simulation.simulator import Simulator
from rhoscope.emulation.wide.propagation import TwirledState
from rhoscope.mpo.evolution import Limits, evolved
from rhoscope.protocols.registry import known_protocols

OFF = {"idle": 0, "zz": 0, "init_error": 0}


def published_zz(backend, a, b):
    (entry,) = (e for e in backend.properties().general if e.name == f"zz_{a}{b}")
    return entry.value * 1e9


def explicit(backend, compiled, init_error, detuning):
    """The circuit on Qiskit's own schedule, with its delays, ZZ and flips as instructions."""
    target, circuit = backend.target, compiled.circuit.copy()
    circuit.barrier(sorted(compiled.active))
    manager = PassManager([ALAPScheduleAnalysis(target=target)])
    manager.run(circuit)
    busy = {qubit: [] for qubit in compiled.active}
    items, end = [], 0
    for node, start in manager.property_set["node_start_time"].items():
        qubits = tuple(circuit.find_bit(qubit).index for qubit in node.qargs)
        end = max(end, start)
        if node.name not in ("barrier", "delay"):
            stop = start + round(target[node.name][qubits].duration / target.dt)
            items.append((start, 1, node._node_id, node.op, qubits))
            for qubit in qubits:
                busy[qubit].append((start, stop))
    gaps = {}
    for qubit, spans in busy.items():
        spans = sorted([*spans, (end, end)])
        gaps[qubit] = [(a, b) for (_, a), (b, _) in itertools.pairwise(spans) if a < b]
    written = circuit.copy_empty_like()
    for qubit in compiled.active:
        items.append((min([*busy[qubit], (end,)])[0], 0.5, 0, "flip", (qubit,)))
        for a, b in gaps[qubit]:
            items += [(a, 2, 0, (b - a) / 2, (qubit,)), (b, 0, 0, (b - a) / 2, (qubit,))]
    for p, q in itertools.combinations(sorted(compiled.active), 2):
        coupled = backend.coupling_map.distance(p, q) == 1
        for (a, b), (c, d) in itertools.product(gaps[p], gaps[q]) if coupled else ():
            if (shared := min(b, d) - max(a, c)) > 0:
                items.append((max(a, c), 3, 0, shared, (p, q)))
    for _, _, _, what, qubits in sorted(items, key=lambda item: item[:3]):
        if what == "flip":
            written.append(pauli_error([("X", init_error), ("I", 1 - init_error)]), qubits)
        elif hasattr(what, "name"):
            written.append(what, qubits)
        elif len(qubits) == 1:
            written.delay(what * target.dt, qubits, "s")
            written.p(-2 * np.pi * detuning * what * target.dt, qubits)
        else:
            written.cp(-2 * np.pi * published_zz(backend, *qubits) * what * target.dt, *qubits)
    return written


@pytest.mark.parametrize(("name", "width"), [("manila", 2), ("manila", 5), ("guadalupe", 8)])
def test_it_equals_aers_density_matrix_with_the_delays_zz_and_flips_written_out(name, width):
    rng, circuit = np.random.default_rng(width), QuantumCircuit(width)
    for qubit in [*range(width), *range(width - 2, 0, -2)]:
        circuit.u(*rng.uniform(0, 6, 3), qubit)
        if qubit:
            circuit.cx(qubit - 1, qubit)
    circuit.delay(16_000, 0)
    circuit.delay(8_000, 1)
    backend, state = shared_fake(name), rs.prepare(circuit, rng.permutation(width))
    layout = [0, 1, 2, 3, 4] if name == "manila" else [0, 1, 2, 3, 5, 8, 11, 14]
    device = find_device(rs.DeviceModel(name, init_error=0.02, detuning=3e4), layout=layout)
    compiled = device.compiled(state)
    written = explicit(backend, compiled, 0.02, 3e4)
    assert "cp" in written.count_ops()
    written.save_density_matrix(sorted(compiled.qubits))
    model = NoiseModel.from_backend_properties(backend.properties(), dt=backend.dt)
    result = AerSimulator(method="density_matrix", noise_model=model).run(written).result()
    order = np.argsort(np.argsort(compiled.qubits)).tolist()
    expected = reduced_state(result.data()["density_matrix"].data, order)
    assert np.abs(device.prepared_state(state) - expected).max() < 1e-7
    mpo = evolved(device.state_of(compiled).steps, compiled.qubits, Limits(error=1e-9))
    assert np.abs(mpo.marginals([range(width)])[0] - expected).max() < 1e-7
    unscheduled = find_device(f"fake:{name}", layout=layout).prepared_state(state)
    assert np.abs(unscheduled - expected).max() > 1e-3


def with_perfect_gates(name="manila"):
    """Gates that take no time and make no error, so that closed forms are exact."""
    client = Client(name)
    for gate in client.properties["gates"]:
        for entry in gate["parameters"]:
            entry["value"] = 0 if len(gate["qubits"]) == 1 else entry["value"]
    return client


def made(circuit, backend, layout, qubits=None, **keys):
    device = find_device(rs.DeviceModel(backend, **keys), layout=layout)
    return device.prepared_state(rs.prepare(circuit, qubits))


PERFECT = with_perfect_gates().backend()


@given(st.integers(1, 4000), st.floats(0, 3), st.floats(-5e4, 5e4), st.floats(0, 0.4))
def test_a_qubit_that_waits_for_another_has_its_closed_form(steps, idle, detuning, init_error):
    circuit, seconds = QuantumCircuit(2), 160 * steps * PERFECT.dt
    circuit.u(1.1, 0.4, 0, 0)
    circuit.barrier()
    circuit.delay(160 * steps, 1)
    rho = made(circuit, PERFECT, [3, 0], [0], idle=idle, detuning=detuning, init_error=init_error)
    t1, t2 = PERFECT.qubit_properties(3).t1, PERFECT.qubit_properties(3).t2
    excited = (1 - (1 - 2 * init_error) * np.cos(1.1)) / 2 * np.exp(-idle * seconds / t1)
    coherence = (1 - 2 * init_error) * np.sin(1.1) / 2 * np.exp(-idle * seconds / t2)
    assert rho[1, 1] == pytest.approx(excited, abs=1e-9)
    phase = 0.4 - 2 * np.pi * detuning * seconds
    assert rho[1, 0] == pytest.approx(coherence * np.exp(1j * phase), abs=1e-9)


@given(st.integers(1, 400), st.floats(0, 3))
def test_a_zz_pair_has_its_closed_form(steps, factor):
    circuit, seconds = random_circuit(1, 1).tensor(random_circuit(1, 2)), 160 * steps * PERFECT.dt
    ket = Statevector(circuit).data
    circuit.delay(160 * steps, [0, 1])
    ket[3] *= np.exp(-2j * np.pi * factor * published_zz(PERFECT, 1, 2) * seconds)
    rho = made(circuit, PERFECT, [1, 2], **OFF | {"zz": factor})
    assert np.allclose(rho, np.outer(ket, ket.conj()))
    assert concurrence(DensityMatrix(made(circuit, PERFECT, [1, 3], **OFF | {"zz": factor}))) < 1e-6


def test_with_every_effect_off_it_is_aers_model():
    state = rs.prepare(random_circuit(4, 3))
    own = find_device(rs.DeviceModel("manila", **OFF)).prepared_state(state)
    assert np.allclose(own, find_device("fake:manila").prepared_state(state), atol=1e-12)


@pytest.mark.parametrize("name", ["manila", "montreal", "sherbrooke", "boston", "berlin"])
def test_every_published_zz_finds_its_coupler(name):
    entries = [e["value"] for e in snapshot(name)[1]["general"] if e["name"].startswith("zz_")]
    zz = find_device(f"realistic:{name}").described_noise.effects.calibration.zz
    assert sorted(zz.values()) == pytest.approx(sorted(1e9 * value for value in entries))


def test_a_live_device_gives_its_published_initialisation_error_and_gets_no_job(account, command):
    client = account(with_perfect_gates())
    first = client.properties["qubits"][1]
    first.append({**first[0], "name": "init_error", "unit": "", "value": 0.03})
    rho = made(QuantumCircuit(2), "ibm:manila", [1, 2])
    assert np.allclose(np.diag(rho), np.kron([0.998, 0.002], [0.97, 0.03]))
    assert made(QuantumCircuit(1), client.backend(), [1], init_error=0.1)[1, 1] == pytest.approx(
        0.1
    )
    result = command("run pauli --state bell --backend realistic:ibm:manila --resamples 0")
    assert result["source"]["backend"].startswith("realistic:ibm_manila@20") and not client.jobs
    copy = pickle.loads(pickle.dumps(rs.DeviceModel(client.backend(), idle=0)))
    assert find_device(copy).described_noise.init_error(1) == 0.03


def test_a_seed_gives_each_qubit_its_own_detuning():
    def detunings(**keys):
        model = rs.DeviceModel("fez", detuning=1e4, **keys)
        return np.array(list(model._effects().detunings.values()))

    assert (detunings() == 1e4).all() and (detunings(seed=1) == detunings(seed=1)).all()
    assert detunings(seed=1).std() == pytest.approx(1e4, rel=0.2)
    assert (detunings(seed=1) != detunings(seed=2)).all()


STRONG = {"idle": 30, "zz": 3, "init_error": 0.03, "detuning": 1e5, "readout_correlation": 0.04}


def staircase(width=3, clifford=False):
    circuit = QuantumCircuit(width) if clifford else random_circuit(width, 4)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    circuit.barrier()
    circuit.sx(0)
    circuit.delay(1600, 0)
    return circuit


@pytest.mark.parametrize("protocol", [rs.Pauli(), rs.Shadows(12, 1, "haar")], ids=str)
def test_the_matrix_the_mpo_and_aer_draw_the_same_counts_and_calibration(protocol, monkeypatch):
    def run(**options):
        model = rs.DeviceModel("manila", **STRONG)
        return rs.run(protocol, staircase(), model, shots=20_000, mitigate=True, **options)

    dense, circuits = run(seed=1), run(seed=1, fast=False)
    monkeypatch.setattr(Simulator, "_is_narrow", lambda self, preparation: False)
    mpo = run(seed=1)
    assert "chain" in mpo.source and circuits.source["path"] == "circuits"
    for other in (circuits, mpo):
        assert same_distribution(dense.table, other.table) > 0.001
        tables = (data.calibration.swapaxes(1, 2).reshape(-1, 2) for data in (dense, other))
        assert same_distribution(*tables) > 0.001


@pytest.mark.parametrize("width", [3, 14])
def test_calibration_circuits_feel_the_initialisation_error_and_the_joint_flips(width):
    layout = [1, 4, 7, 10, 12, 13, 14, 11, 8, 5, 3, 2, 0, 15][:width]
    model = rs.DeviceModel("guadalupe", init_error=0.05, readout_correlation=0.1)
    data = rs.run(
        "overlapping",
        QuantumCircuit(width),
        model,
        shots=10_000,
        seed=1,
        layout=layout,
        mitigate=True,
    )
    counts = data.calibration[-2]  # Qubit 4, whose neighbours 1 and 7 are measured.
    up, down = (
        shared_fake("guadalupe").properties().qubit_property(4, name)[0]
        for name in ("prob_meas1_prep0", "prob_meas0_prep1")
    )
    alone, flipped = 0.95 * up + 0.05 * (1 - down), 2 * 0.1 * 0.9
    expected = alone * (1 - flipped) + (1 - alone) * flipped
    assert counts[1, 0] / counts[:, 0].sum() == pytest.approx(expected, abs=0.012)
    ends = data.marginal([0, 1])
    table = ends.table[ends.measurement.labels.index("ZZ")]
    first, second, both = (
        np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) @ table / table.sum()
    )
    assert both / (first * second) == pytest.approx(1 / 0.8**2, abs=0.12)


def test_a_feed_forward_waits_for_its_measurement():
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.barrier()
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.z(1)
    model, backend = rs.DeviceModel("fez", **OFF | {"idle": 20}), shared_fake("fez")
    data = rs.run(
        "pauli", circuit, model, qubits=[1], layout=[4, 5], shots=4000, seed=1, mitigate=True
    )
    seconds = backend.target["measure"][4,].duration
    expected = np.exp(-20 * seconds / backend.qubit_properties(5).t1)
    assert expected < 0.9 and rs.fit(data, resamples=0).rho[1, 1] == pytest.approx(
        expected, abs=0.025
    )


def test_stim_draws_from_the_state_that_is_quoted_as_true(monkeypatch):
    circuit = staircase(4, clifford=True)
    for _ in range(2):
        circuit.delay(8000, range(4))
        circuit.x(1)
    model, state = rs.DeviceModel("manila", init_error=0.02, detuning=1e4), rs.prepare(circuit)
    incoherent = rs.DeviceModel("manila", init_error=0.02, zz=0)
    exact = find_device(incoherent).prepared_fidelity(state, state)
    monkeypatch.setattr(Simulator, "_is_narrow", lambda self, preparation: False)
    for name in ("_SMALL_BOND_DIMENSION", "MAX_BOND_DIMENSION"):
        monkeypatch.setattr(noisy_state, name, 2)
    device = find_device(model)
    data = rs.run("pauli", state, device, shots=4000, seed=1, mitigate=False)
    assert data.source["path"] == "twirled"
    truth = device.prepared_marginals(state, [range(4)])[0]
    effects = device.analysers(state, np.eye(2)[None])[:, 0]
    povm = np.array(
        [
            np.diag(np.kron(np.kron(d, c), np.kron(b, a)))
            for d, c, b, a in itertools.product(*effects[::-1])
        ]
    )
    expected = 4000 * (povm @ np.diag(truth)).real
    assert ((data.table[-1] - expected) ** 2 / expected).sum() < 40
    twirled = device.prepared_fidelity(state, state)
    assert twirled == pytest.approx((state.ideal.conj() @ truth @ state.ideal).real, abs=0.01)
    assert find_device(incoherent).prepared_fidelity(state, state) == pytest.approx(exact, abs=0.01)


def test_an_echo_undoes_a_detuning_on_the_stim_path_too():
    def fidelity(echo):
        circuit = QuantumCircuit(1)
        circuit.h(0)
        for _ in range(2):
            circuit.delay(16_000, 0)
            circuit.x(0) if echo else circuit.barrier()
        model = rs.DeviceModel(PERFECT, **OFF | {"detuning": 5e4})
        device = find_device(model, layout=[0])
        compiled = device.compiled(rs.prepare(circuit))
        state = TwirledState(device.state_of(compiled).gates, compiled.qubits)
        return (1 + state.expectations(np.array([[1]]))[0]) / 2

    assert fidelity(True) == pytest.approx(1)
    assert fidelity(False) == pytest.approx(np.cos(np.pi * 5e4 * 32_000 * PERFECT.dt) ** 2)


@pytest.mark.parametrize("name", known_protocols())
def test_every_protocol_runs_on_it_and_feels_it(name):
    kind = known_protocols()[name]
    subject = "x" if kind.measures_gates else "product:DD"
    first, second = (
        rs.run(kind(), subject, rs.DeviceModel("nairobi", init_error=error), shots=300, seed=1)
        for error in (0, 0.05)
    )
    assert first.source["path"] == "fast" and first.counts.tolist() != second.counts.tolist()
    with pytest.raises(rs.RhoscopeError, match="noise or settings"):
        first + second


def test_compare_takes_it_and_recommends_it(command):
    line = "compare --state bell --backend realistic:manila --noise zz=2 --protocols pauli"
    comparison = command(f"{line} --trials 20 --infidelity 0.05 --seed 1 --workers 1")
    assert "--backend realistic:manila --noise zz=2.0" in comparison["recommendation"]["command"]


def test_a_run_resumes_on_the_same_model(command):
    def stop(request, data):
        raise KeyboardInterrupt

    model = rs.DeviceModel("manila", **STRONG, seed=2)
    with pytest.raises(KeyboardInterrupt):
        rs.run("pauli", "bell", model, seed=1, out="r", preview=stop)
    for other in (rs.DeviceModel("manila"), "realistic:manila"):
        with pytest.raises(rs.RhoscopeError, match="another model"):
            rs.resume("r", other)
    assert (rs.resume("r").table == rs.run("pauli", "bell", model, seed=1).table).all()


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("realistic:fezz", "Try realistic:fez"),
        ("realistic:chip:fez", "Give NAME"),
        ("fake:manila --noise zz=0", "Add --backend realistic:NAME"),
        ("ibm:fez --noise zz=0", "Add --backend realistic:NAME"),
        ("realistic:manila --noise t1=3", "one of: idle, zz, init_error"),
        ("realistic:manila --noise idle=-1", "a factor of 0 or more"),
        ("realistic:manila --noise init_error=2", "under 0.5"),
        ("realistic:manila --noise detuning=nan", "frequency in Hz"),
        ("realistic:manila --noise zz=0 --chip g2=0.1", "--backend chip"),
    ],
)
def test_what_makes_no_model_is_refused(flags, phrase, command):
    assert phrase in command(f"run pauli --state bell --backend {flags}", status=2)


def test_any_backend_with_a_calibration_makes_a_model():
    assert rs.run("pauli", "ghz:3", rs.DeviceModel(GenericBackendV2(4, seed=1)), shots=5).shots
    with pytest.raises(rs.RhoscopeError, match="no gate durations"):
        rs.run("pauli", "bell", rs.DeviceModel(AerSimulator()))
    with pytest.raises(rs.RhoscopeError, match="no calibration"):
        rs.DeviceModel(rs.Chip())
