"""IBM's devices, and the runtime's snapshots of them, by name."""

import difflib
from functools import lru_cache
from typing import Any

from rhoscope.core.errors import RhoscopeError


@lru_cache(maxsize=4)
def shared_fake(model: str, kind: str = "fake") -> Any:
    """A large snapshot takes a second to read. No user holds this copy, so none can change it."""
    return fake_backend(model, kind)


def fake_backend(model: str, kind: str = "fake") -> Any:
    """One of the runtime's snapshots of IBM devices. `kind` is the prefix that the user gave."""
    from qiskit_ibm_runtime import fake_provider

    known = {
        cls.backend_name.removeprefix("fake_"): cls
        for cls in vars(fake_provider).values()
        if isinstance(getattr(cls, "backend_name", None), str)
    }
    model = model.lower().removeprefix("fake_")
    if model not in known:
        close = difflib.get_close_matches(model, known) or ["manila", "sherbrooke", "fez"]
        names = ", ".join(f"{kind}:{name}" for name in close)
        raise RhoscopeError(f"There is no fake device {model!r}. Try {names}.")
    return known[model]()


def ibm_backend(model: str) -> Any:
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


def is_fake(backend: Any) -> bool:
    return any(
        kind.__module__.startswith("qiskit_ibm_runtime.fake_provider")
        for kind in type(backend).__mro__
    )
