"""Whatever the user calls a backend, as a `Device`."""

import difflib
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

from rhoscope.core.errors import RhoscopeError
from rhoscope.emulation.chip.device import Chip, ChipDevice
from rhoscope.emulation.device import Device
from rhoscope.emulation.poisson import PoissonSource


def find_device(
    backend: Any, *, fast: bool | None = None, layout: Sequence[int] | None = None
) -> Device:
    """The device for a name, a BackendV2, a SamplerV2 or a chip."""
    if isinstance(backend, str):
        device = _named(backend, fast, layout)
    elif isinstance(backend, Device | Chip):
        device = ChipDevice(backend) if isinstance(backend, Chip) else backend
        if layout is not None:
            raise RhoscopeError(f"{device.name} takes no layout. Leave it out.")
    else:
        device = _wrapped(backend, fast, layout)
    if fast and not hasattr(device, "probabilities"):
        raise RhoscopeError(f"{device.name} is not a local simulator. Do not force the fast path.")
    return device


def _named(name: str, fast: bool | None, layout: Sequence[int] | None) -> Device:
    kind, _, model = name.strip().partition(":")
    kind = kind.lower()
    if kind == "chip" and model in ("", "published"):
        return find_device(Chip.published() if model else Chip(), layout=layout)
    if kind == "poisson" and not model:
        return find_device(PoissonSource(), layout=layout)
    if kind == "aer" and not model:
        from rhoscope.emulation.aer.simulator import Simulator
        from rhoscope.emulation.compiling.compiler import Compiler

        return Simulator("aer", Compiler(None, layout), fast=fast)
    if kind == "fake":
        return _wrapped(_shared_fake(model), fast, layout)
    if kind == "ibm" and model:
        return _wrapped(_ibm_backend(model), fast, layout)
    raise RhoscopeError(
        f"Unknown backend {name!r}. Give aer, fake:NAME, ibm:NAME, chip, chip:published or poisson."
    )


@lru_cache(maxsize=4)
def _shared_fake(model: str) -> Any:
    """A large snapshot takes a second to read. No user holds this copy, so none can change it."""
    return fake_backend(model)


def fake_backend(model: str) -> Any:
    """One of the runtime's snapshots of IBM devices."""
    from qiskit_ibm_runtime import fake_provider

    known = {
        cls.backend_name.removeprefix("fake_"): cls
        for cls in vars(fake_provider).values()
        if isinstance(getattr(cls, "backend_name", None), str)
    }
    model = model.lower().removeprefix("fake_")
    if model not in known:
        close = difflib.get_close_matches(model, known) or ["manila", "sherbrooke", "fez"]
        raise RhoscopeError(f"There is no fake device {model!r}. Try fake:{', fake:'.join(close)}.")
    return known[model]()


def _ibm_backend(model: str) -> Any:
    from qiskit.exceptions import QiskitError
    from qiskit_ibm_runtime import QiskitRuntimeService

    try:
        return QiskitRuntimeService().backend(model if "_" in model else f"ibm_{model}")
    except (QiskitError, OSError, ValueError) as error:
        # The service's own message may quote account details, so only its kind is shown.
        raise RhoscopeError(
            f"Cannot reach the IBM device {model!r} ({type(error).__name__}). Check the name and "
            "the connection, and save an account with QiskitRuntimeService.save_account."
        ) from None


def _wrapped(backend: Any, fast: bool | None, layout: Sequence[int] | None) -> Device:
    from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer import AerSimulator

    from rhoscope.emulation.aer.simulator import Simulator
    from rhoscope.emulation.compiling.compiler import Compiler
    from rhoscope.emulation.gate_device import GateDevice
    from rhoscope.emulation.ibm.runtime import RuntimeDevice
    from rhoscope.emulation.noise.aer_models import calibrated_noise, noisy_labels
    from rhoscope.emulation.sampler import SamplerDevice, is_runtime_sampler

    if not isinstance(backend, BackendV2 | BaseSamplerV2):
        raise RhoscopeError(
            f"A {type(backend).__name__} is not a backend. Give a BackendV2, a SamplerV2, a Chip, "
            "or a name such as aer or fake:manila."
        )
    inner = backend
    if isinstance(backend, BaseSamplerV2):
        inner = getattr(backend, "backend", None) or getattr(backend, "_backend", None)
        inner = inner() if callable(inner) else inner
    noise = _users_noise(backend, inner)
    physical = inner is not None and inner.target.num_qubits is not None
    physical = physical and not (isinstance(inner, AerSimulator) and inner.coupling_map is None)
    compiler = Compiler(
        inner.target if physical else None, layout, noise and noise.basis_gates, noisy_labels(noise)
    )
    described = partial(calibrated_noise, inner) if physical else noise
    device: GateDevice
    if backend is not inner and is_runtime_sampler(backend) and hasattr(inner, "service"):
        device = RuntimeDevice(f"sampler on {inner.name}", inner, inner.service, layout, backend)
    elif isinstance(backend, BaseSamplerV2):
        device = SamplerDevice(f"sampler {type(backend).__name__}", compiler, backend)
    elif hasattr(backend, "service"):
        device = RuntimeDevice(f"ibm:{backend.name}", backend, backend.service, layout)
    elif isinstance(backend, AerSimulator):
        device = Simulator(f"Aer {backend.name}", compiler, noise, fast=fast, engine=backend)
    elif type(backend).__module__.startswith("qiskit_ibm_runtime.fake_provider"):
        name = f"fake:{backend.name.removeprefix('fake_')}"
        device = Simulator(name, compiler, noise or described, fast=fast)
    elif type(backend) is GenericBackendV2:
        device = Simulator(backend.name, compiler, noise or described, fast=fast)
    else:
        device = SamplerDevice(backend.name, compiler, BackendSamplerV2(backend=backend))
    device.described_noise = described
    if physical:
        device.describe(inner)
    return device


def _users_noise(backend: Any, inner: Any) -> Any:
    """The noise model that the user has given a simulator, or the sampler in front of it."""
    run_options = getattr(getattr(backend, "options", None), "run_options", None) or {}
    noise = getattr(getattr(inner, "options", None), "noise_model", None)
    # A fake backend that has been run has made itself a model, which counts readout errors twice.
    if noise is getattr(getattr(getattr(inner, "sim", None), "options", None), "noise_model", None):
        noise = None
    noise = run_options.get("noise_model", noise)
    return None if noise is None or noise.is_ideal() else noise
