"""Any SamplerV2, with independent random streams where it is a seeded simulator."""

import copy
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler

from rhoscope.core.progress import track
from rhoscope.emulation.compiler import Compiler
from rhoscope.emulation.device import Request
from rhoscope.emulation.gate_device import GateDevice, Outcomes, sampled_outcomes


class SamplerDevice(GateDevice):
    """Runs circuits on the user's sampler, which is left unchanged."""

    def __init__(self, name: str, compiler: Compiler, sampler: BaseSamplerV2) -> None:
        super().__init__(name, compiler)
        self._sampler = sampler

    def run_circuits(self, circuits: list[QuantumCircuit], request: Request) -> list[Outcomes]:
        pubs = [(c, None, int(shots)) for c, shots in zip(circuits, request.shots, strict=True)]
        results: list[Any] = []
        with track("Running circuits", len(pubs)) as advance:
            if reseeded(self._sampler, 1) is None:
                results += self._sampler.run(pubs).result()
            else:
                # Seeded samplers give every PUB of a job the same stream, or overlapping ones.
                for pub in pubs:
                    sampler = reseeded(self._sampler, int(request.rng.integers(1, 2**31)))
                    results += sampler.run([pub]).result()
                    advance(1)
        return list(map(sampled_outcomes, results, circuits))


def reseeded(sampler: Any, seed: int) -> Any:
    """A copy of a simulating sampler with this seed; None for a sampler of another kind."""
    package = type(sampler).__module__.partition(".")[0]
    twin = copy.copy(sampler)
    if isinstance(sampler, StatevectorSampler) or package == "qiskit_aer":
        twin._seed = seed
    elif isinstance(sampler, BackendSamplerV2) and hasattr(
        sampler.backend.options, "seed_simulator"
    ):
        twin._options = copy.copy(sampler.options)
        twin.options.seed_simulator = seed
    elif package == "qiskit_ibm_runtime" and not hasattr(sampler.backend(), "service"):
        twin.options = copy.deepcopy(sampler.options)
        twin.options.simulator.seed_simulator = seed
    else:
        return None
    return twin
