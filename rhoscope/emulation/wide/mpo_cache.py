"""The MPO of a compiled circuit under a noise model, as exact as its use demands."""

from contextlib import suppress
from functools import cached_property, partial

from qiskit_aer.noise import NoiseModel

from rhoscope.circuit_tools.inspection import branches
from rhoscope.circuits.ideal import LARGEST_KET
from rhoscope.emulation.compiling.compiled import Compiled
from rhoscope.emulation.noise.aer_models import gate_error, with_idle_noise
from rhoscope.mpo.channels import NoisyGate, NoMpoError, Step, fused, noisy_gates
from rhoscope.mpo.evolution import MAX_BOND_DIMENSION, ROUNDING, evolved
from rhoscope.mpo.operator import MPO

NEGLIGIBLE = 0.1
"""The truncation's error, as a share of the shot noise of all of a round's shots together."""
_EXACT_BOND_DIMENSION = 64
"""Up to this bond dimension nothing but rounding error is discarded, since that costs little."""


def truncation_error(mpo: MPO) -> float:
    """The norm of what was discarded; or the lost trace, which shows a loss of many rare terms."""
    return max(mpo.discarded**0.5, abs(mpo.trace - 1))


class MpoCache:
    """Each attempt is made once, and its failure remembered."""

    def __init__(self, compiled: Compiled, noise: NoiseModel | None) -> None:
        self._circuit, self._qubits, self._noise = compiled.circuit, compiled.qubits, noise
        # Without noise Aer samples a ket of this size at once, so a large MPO would not pay.
        self._ket_will_do = noise is None and len(compiled.active) <= LARGEST_KET
        self._attempts: dict[tuple[float, int, bool], MPO | str] = {}

    @cached_property
    def gates(self) -> list[NoisyGate]:
        if branches(self._circuit):
            raise NoMpoError("the circuit has mid-circuit measurements")
        if self._noise is None:
            return noisy_gates(self._circuit, self._qubits)
        circuit = with_idle_noise(self._noise, self._circuit)
        return noisy_gates(circuit, self._qubits, partial(gate_error, self._noise))

    @cached_property
    def _steps(self) -> list[Step]:
        return fused(self.gates)

    def _attempt(self, cutoff: float, max_bond_dimension: int, truncate: bool = False) -> MPO:
        key = (cutoff, max_bond_dimension, truncate)
        if key not in self._attempts:
            try:
                self._attempts[key] = evolved(
                    self._steps,
                    self._qubits,
                    cutoff=cutoff,
                    max_bond_dimension=max_bond_dimension,
                    truncate=truncate,
                )
            except NoMpoError as error:
                self._attempts[key] = str(error)
        if isinstance(attempt := self._attempts[key], str):
            raise NoMpoError(attempt)
        return attempt

    def for_shots(self, shots: int, *, forced: bool = False) -> MPO:
        """An MPO with a truncation error below the shot noise; if `forced`, the best there is."""
        # A power of ten, so that similar rounds share one MPO.
        allowed = NEGLIGIBLE / 10 ** (len(str(max(shots, 100))) / 2)
        with suppress(NoMpoError):
            if truncation_error(exact := self._attempt(ROUNDING, _EXACT_BOND_DIMENSION)) <= allowed:
                return exact
        if self._ket_will_do and not forced:
            return self._attempt(ROUNDING, _EXACT_BOND_DIMENSION)
        # A distant pair takes several SVDs, hence the margin.
        cutoff = max(allowed**2 / (100 * max(len(self._steps), 1)), ROUNDING)
        mpo = self._attempt(cutoff, MAX_BOND_DIMENSION, forced)
        if truncation_error(mpo) > allowed and not forced:
            raise NoMpoError(
                "its MPO's truncation error would not be negligible against shot noise"
            )
        return mpo
