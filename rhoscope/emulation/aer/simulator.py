"""Aer, noiseless or as a model of a device, circuit by circuit or by the fast path."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveDensityMatrix
from qiskit_aer.noise import NoiseModel

from rhoscope.circuit_tools.inspection import branches, mixes
from rhoscope.circuits.ideal import LARGEST_MATRIX, TRAJECTORIES
from rhoscope.circuits.preparation import Preparation
from rhoscope.core.data.counts import DENSE_QUBITS, Counts, PackedCounts
from rhoscope.core.errors import USE_FEWER_SETTINGS, RhoscopeError, require_memory
from rhoscope.core.metrics import density_matrix, reduced_state
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import qudit_levels
from rhoscope.core.povm.pauli import projectors
from rhoscope.core.support.progress import track
from rhoscope.emulation import sampling
from rhoscope.emulation.aer.jobs import (
    finished,
    own_options,
    register_outcomes,
)
from rhoscope.emulation.aer.methods import choose_method
from rhoscope.emulation.compiling.compiled import Compiled
from rhoscope.emulation.compiling.compiler import Compiler
from rhoscope.emulation.device import Details, MpoRecord, Request
from rhoscope.emulation.gate_device import GateDevice, Outcomes, Piece
from rhoscope.emulation.noise.aer_models import (
    NoiseSource,
    is_local,
    noise_digest,
    noisy_povm,
    part_of,
)
from rhoscope.emulation.wide.mpo_cache import MpoCache, truncation_error
from rhoscope.emulation.wide.twirled import draw_twirled, is_clifford
from rhoscope.mpo.channels import NoMpoError
from rhoscope.mpo.evolution import ideal_mpo
from rhoscope.mpo.operator import MPO
from rhoscope.mpo.sampling import sample_mpo

SEED_STRIDE = 2113
"""Aer seeds circuit i of a job with seed + 2113 i, and its shot j with that plus j. With more
shots than this, circuits of one job that are simulated shot by shot would share random numbers."""

_CIRCUITS_PER_JOB = 250
"""Enough to hide a job's overhead, and few enough for the progress bar to move."""
_AS_GOOD_AS_EXACT = 10**7
"""The shots that could not tell a state that is quoted as the truth from the exact one."""
_TWIRLED = (
    "These counts are an approximation. The noisy state was too large, since {}. So Stim ran it "
    "with each error replaced by its Pauli twirl, which has no damping direction and no coherent "
    "part. --no-fast (in Python, fast=False) runs the exact model, slowly."
)
_TRUNCATED = (
    "These counts are an approximation. The MPO was truncated to a bond dimension of {}, with an "
    "error of about {:.1g} against shot noise of {:.1g}. Without --fast (in Python, fast=True) "
    "the exact model runs, slowly."
)


class Simulator(GateDevice):
    """Aer.

    Args:
        noise: A noise model, or a function that gives that of some qubits.
        fast: True draws counts from one simulation of the state, False runs every circuit, and
            None takes the fast path where it gives the same distribution, or nothing else is
            practical.
        engine: The user's own simulator, whose options are kept when circuits are run.
        compiled_as: A device whose compiled circuits to run, in place of compiling afresh.
    """

    def __init__(
        self,
        name: str,
        compiler: Compiler,
        noise: NoiseModel | NoiseSource | None = None,
        *,
        fast: bool | None = None,
        engine: AerSimulator | None = None,
        compiled_as: GateDevice | None = None,
    ) -> None:
        super().__init__(name, compiler)
        self._noise, self._fast, self._engine = noise, fast, engine
        self._models: dict[Any, NoiseModel] = {}
        self._states: WeakKeyDictionary[Compiled, Array] = WeakKeyDictionary()
        self._operators: dict[tuple[int, bytes], Array] = {}
        self._mpo_caches: WeakKeyDictionary[Compiled, MpoCache] = WeakKeyDictionary()
        self._details: Details = {"path": "fast"}
        self._compiled_as = compiled_as
        self.described_noise = noise

    @property
    def noisy(self) -> bool:
        return self._noise is not None

    def compile(self, preparation: Preparation) -> Compiled:
        if self._compiled_as is not None:
            return self._compiled_as.compiled(preparation)
        return super().compile(preparation)

    def noise_of(self, *compiled: Compiled) -> NoiseModel | None:
        if not callable(self._noise):
            return self._noise
        qubits = frozenset().union(*(c.active for c in compiled))
        pairs = frozenset().union(*(c.pairs for c in compiled))
        if (qubits, pairs) not in self._models:
            self._models[qubits, pairs] = self._noise(qubits, pairs)
        return self._models[qubits, pairs]

    def execute(self, request: Request) -> Counts:
        self._details = {"path": "fast"}
        if self._fast is not False:
            try:
                return self._fast_counts(request)
            except NoMpoError as obstacle:
                if self._fast:
                    raise RhoscopeError(
                        f"The fast path cannot be used: {obstacle}. Run every circuit instead."
                    ) from None
        self._details = {"path": "circuits"}
        return super().execute(request)

    def _fast_counts(self, request: Request) -> Counts:
        if (obstacle := self._obstacle(request)) is not None:
            raise NoMpoError(obstacle)
        if all(self._is_narrow(preparation) for preparation, _, _ in request.parts()):
            return sampling.draw(self.probabilities(request), request.shots, request.rng)
        parts, done = [], 0
        for piece in self.pieces(request):
            shots = request.shots[done : done + len(piece[2])]
            parts.append(self._wide_counts(piece, shots, request.rng))
            done += len(shots)
        return parts[0] if len(parts) == 1 else _concatenated(parts)

    def _wide_counts(self, piece: Piece, shots: Array, rng: np.random.Generator) -> Counts:
        compiled, rotations, choices = piece
        cache, operators = self._mpo_cache_of(compiled), self._analysers(compiled, rotations)
        try:
            mpo = cache.for_shots(int(shots.sum()))
        except NoMpoError as obstacle:
            if is_clifford(cache.gates, rotations):
                if self.noisy:
                    self._details = {"path": "twirled", "warnings": [_TWIRLED.format(obstacle)]}
                qubits = compiled.qubits[::-1]
                return draw_twirled(cache.gates, qubits, rotations, operators, choices, shots, rng)
            if not self._fast:
                raise
            mpo = cache.for_shots(int(shots.sum()), forced=True)
            error, noise = truncation_error(mpo), shots.sum() ** -0.5
            self._details["warnings"] = [_TRUNCATED.format(mpo.bond_dimension, error, noise)]
        earlier = self._details.get("chain", MpoRecord(bond=1, discarded=0.0))
        self._details["chain"] = MpoRecord(
            bond=max(mpo.bond_dimension, earlier["bond"]),
            discarded=max(mpo.discarded, earlier["discarded"]),
        )
        return sample_mpo(mpo, operators, choices, shots, rng)

    def _obstacle(self, request: Request) -> str | None:
        """Why the state cannot be simulated once and sampled, if it cannot."""
        if own := own_options(self._engine):
            return f"the simulator has its own {', '.join(own)}"
        if request.kept_bits:
            return "the circuit's own bits are wanted"
        if request.preparation.fed and branches(request.preparation.circuit) and not self._fast:
            return "the circuit has mid-circuit measurements"
        for preparation, _, _ in request.parts():
            if not self.noisy and not preparation.simulated:
                continue
            compiled = self.compiled(preparation)
            if branches(compiled.circuit) and not self._fast:
                return "the circuit has mid-circuit measurements"
            noise = self.noise_of(compiled)
            if noise is not None and not is_local(noise):
                return "the noise model couples the qubits' readouts"
        return None

    def _is_narrow(self, preparation: Preparation) -> bool:
        """Whether its ket or density matrix is small enough to be held whole."""
        if len(preparation.qubits) > DENSE_QUBITS:
            return False
        if not self.noisy and not preparation.simulated:
            return True
        compiled = self.compiled(preparation)
        return len(compiled.active) <= LARGEST_MATRIX or not (self.noisy or mixes(compiled.circuit))

    def _mpo_cache_of(self, compiled: Compiled) -> MpoCache:
        if compiled not in self._mpo_caches:
            self._mpo_caches[compiled] = MpoCache(compiled, self.noise_of(compiled))
        return self._mpo_caches[compiled]

    def _true_mpo(self, compiled: Compiled) -> MPO:
        try:
            return self._mpo_cache_of(compiled).for_shots(_AS_GOOD_AS_EXACT)
        except NoMpoError as obstacle:
            raise RhoscopeError(
                f"The noisy state of {len(compiled.active)} qubits cannot be found, because "
                f"{obstacle}. Use fewer qubits, or a shallower circuit."
            ) from None

    def prepared_marginals(
        self, preparation: Preparation, subsets: Sequence[Sequence[int]]
    ) -> Array:
        if self.noisy and not self._is_narrow(preparation):
            return self._true_mpo(self.compiled(preparation)).marginals(subsets)
        return super().prepared_marginals(preparation, subsets)

    def prepared_fidelity(self, preparation: Preparation, target: Preparation) -> float:
        if self._is_narrow(preparation):
            return super().prepared_fidelity(preparation, target)
        mpo = self._true_mpo(self.compiled(preparation))
        return mpo.overlap(ideal_mpo(target.circuit, target.qubits, like=mpo))

    def analysers(self, preparation: Preparation, rotations: Array) -> Array:
        every = [rotations] * len(preparation.qubits)
        return np.array(self._analysers(self.compiled(preparation), every))[::-1]

    def probabilities(self, request: Request) -> Array:
        """The exact (settings, outcomes) table that the fast path draws from."""
        if not self.noisy:
            return sampling.ideal_table(request)
        tables = [
            sampling.probabilities(self._state(c), self._analysers(c, rotations), choices)
            for c, rotations, choices in self.pieces(request)
        ]
        return tables[0] if len(tables) == 1 else np.concatenate(tables)

    def prepared_state(self, preparation: Preparation) -> Array:
        if not self.noisy:
            return density_matrix(preparation.ideal)
        rho = self._state(self.compiled(preparation))
        if preparation.dims is not None:
            levels = qudit_levels(preparation.dims)
            rho = rho[np.ix_(levels, levels)]
        return rho / np.trace(rho).real

    def _state(self, compiled: Compiled) -> Array:
        if compiled not in self._states:
            if len(compiled.active) > LARGEST_MATRIX + 2:
                size = len(compiled.qubits)
                require_memory(400 * 4**size, f"A matrix of {size} qubits", USE_FEWER_SETTINGS)
                self._states[compiled] = self._true_mpo(compiled).marginals([range(size)])[0]
                return self._states[compiled]
            circuit = compiled.circuit.copy()
            circuit.append(SaveDensityMatrix(len(compiled.qubits), "rho"), sorted(compiled.qubits))
            noise = self.noise_of(compiled)
            noise = noise and part_of(noise, compiled.active, compiled.pairs)
            engine = AerSimulator(method="density_matrix", noise_model=noise)
            shots = TRAJECTORIES if branches(circuit) else 1
            saved = finished(engine.run(circuit, shots=shots, seed_simulator=0)).data(0)["rho"]
            order = np.argsort(np.argsort(compiled.qubits)).tolist()
            self._states[compiled] = reduced_state(np.asarray(saved), order)
        return self._states[compiled]

    def _analysers(self, compiled: Compiled, rotations: Sequence[Array]) -> list[Array]:
        noise = self.noise_of(compiled)
        if noise is None:
            return [projectors(local.conj()) for local in rotations]

        def operators(qubit: int, unitary: Array) -> Array:
            key = (qubit, np.asarray(unitary, complex).tobytes())
            if key not in self._operators:
                gates = self.compiler.rotation(unitary)
                self._operators[key] = noisy_povm(noise, qubit, gates)
            return self._operators[key]

        return [
            np.array([operators(qubit, unitary) for unitary in local])
            for qubit, local in zip(reversed(compiled.qubits), rotations, strict=True)
        ]

    def run_circuits(self, circuits: list[QuantumCircuit], request: Request) -> list[Outcomes]:
        compiled = [piece[0] for piece in self.pieces(request)]
        engine = self._engine or AerSimulator(noise_model=self.noise_of(*compiled))
        forks = any(branches(c.circuit) or mixes(c.circuit) for c in compiled)
        options, method = {}, engine.options.method
        if method == "automatic" and not own_options(self._engine):
            width, each = max(len(c.active) for c in compiled), request.shots.tolist()
            method = options["method"] = choose_method(
                engine, circuits, width, each, self.noisy or forks
            )
        sampled = (method == "density_matrix" or not self.noisy) and not forks
        outcomes: dict[int, Outcomes] = {}
        with track("Running circuits", len(circuits)) as advance:
            for shots in np.unique(request.shots).tolist():
                rows = np.flatnonzero(request.shots == shots).tolist()
                size = _CIRCUITS_PER_JOB if sampled or shots <= SEED_STRIDE else 1
                for start in range(0, len(rows), size):
                    job = rows[start : start + size]
                    seed = int(request.rng.integers(2**62))
                    batch = [circuits[row] for row in job]
                    result = finished(
                        engine.run(batch, shots=shots, seed_simulator=seed, **options)
                    )
                    for index, row in enumerate(job):
                        outcomes[row] = register_outcomes(
                            result.data(index)["counts"], circuits[row]
                        )
                    advance(len(job))
        return [outcomes[row] for row in range(len(circuits))]

    def identity(self, preparation: Preparation) -> str | None:
        if callable(self._noise):
            return "its calibration"
        return noise_digest(
            self._noise, set(self.physical_qubits(preparation)) if self.noisy else set()
        )

    def details(self, preparation: Preparation) -> Details:
        return {**super().details(preparation), **self._details}


def _concatenated(parts: list[Counts]) -> Counts:
    packed = [part for part in parts if isinstance(part, PackedCounts)]
    if packed:
        return PackedCounts.pack([p.setting(row) for p in packed for row in range(p.shape[0])])
    return np.concatenate(parts)  # type: ignore[arg-type]
