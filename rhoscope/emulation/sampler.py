"""Any SamplerV2, with independent random streams where it is a seeded simulator."""

import copy
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler

from rhoscope.core.support.progress import track
from rhoscope.emulation.compiling.compiler import Compiler
from rhoscope.emulation.device import Request
from rhoscope.emulation.gate_device import GateDevice, Outcomes, sampled_outcomes


class SamplerDevice(GateDevice):
    """Runs circuits on the user's sampler, which is left unchanged."""

    def __init__(self, name: str, compiler: Compiler, sampler: BaseSamplerV2) -> None:
        super().__init__(name, compiler)
        self._sampler = sampler

    def run_circuits(self, circuits: list[QuantumCircuit], request: Request) -> list[Outcomes]:
        pubs = [(c, None, int(shots)) for c, shots in zip(circuits, request.shots, strict=True)]
        results: dict[int, Any] = {}
        with track("Running circuits", len(pubs)) as advance:
            if reseeded(self._sampler, 1) is None:
                # IBM's sampler takes one number of shots a job.
                alike = is_runtime_sampler(self._sampler)
                kinds = request.shots if alike else np.zeros(len(pubs))
                groups = [np.flatnonzero(kinds == kind).tolist() for kind in np.unique(kinds)]
                jobs = [self._sampler.run([pubs[row] for row in rows]) for rows in groups]
                for rows, job in zip(groups, jobs, strict=True):
                    results.update(zip(rows, job.result(), strict=True))
            else:
                # Seeded samplers give every PUB of a job the same stream, or overlapping ones.
                for row, pub in enumerate(pubs):
                    sampler = reseeded(self._sampler, int(request.rng.integers(1, 2**31)))
                    (results[row],) = sampler.run([pub]).result()
                    advance(1)
        return [sampled_outcomes(results[row], circuit) for row, circuit in enumerate(circuits)]


def is_runtime_sampler(sampler: Any) -> bool:
    return any(kind.__module__.startswith("qiskit_ibm_runtime") for kind in type(sampler).__mro__)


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
    elif is_runtime_sampler(sampler) and not hasattr(sampler.backend(), "service"):
        twin.options = copy.deepcopy(sampler.options)
        twin.options.simulator.seed_simulator = seed
    else:
        return None
    return twin
