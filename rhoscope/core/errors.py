"""The errors and the warning that rhoscope raises, and the memory guard."""

import warnings
from collections.abc import Iterable
from decimal import Decimal


class RhoscopeError(ValueError):
    """Bad input or an impossible request. The message gives the cause and the remedy."""


class TooLargeError(RhoscopeError):
    """The request would not fit in this machine's memory."""


class TooFewCounts(RhoscopeError):
    """The counts are too few to go on with."""


class Notice(UserWarning):
    """Something the user should know about a result; also kept in its ``notes``."""


def announce(notes: Iterable[str]) -> None:
    """Warn of each note, on behalf of the public function that calls this."""
    for note in notes:
        warnings.warn(note, Notice, stacklevel=3)


def memory_size(count: int) -> str:
    for power, unit in enumerate(("MB", "GB", "TB", "PB"), start=2):
        if count < 1000 ** (power + 1):
            return f"{count / 1000**power:.3g} {unit}"
    return f"{Decimal(count):.1e} bytes"


def require_memory(needed: int, what: str, remedy: str) -> None:
    """Refuse at once when `needed` bytes exceed the machine's memory."""
    if needed < 2**29:
        return
    import psutil

    total = psutil.virtual_memory().total
    if needed > total:
        raise TooLargeError(
            f"{what} would need about {memory_size(needed)} of memory, "
            f"and this machine has {memory_size(total)}. {remedy}"
        )


USE_FEWER_SETTINGS = (
    "Use the overlapping protocol for few-qubit marginals, the threshold protocol for a sparse "
    "state, or measure a subset of the qubits."
)
