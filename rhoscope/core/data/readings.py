"""Other ways in which a file might have been meant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from rhoscope.core.errors import RhoscopeError, collecting_notices

Data = TypeVar("Data")


@dataclass(frozen=True, eq=False)
class OtherReading(Generic[Data]):
    """The same file under other options. It is read only if something looks wrong.

    Attributes:
        flags: The options, as they would be typed.
        may_change_fit: Whether it could change the goodness of fit, and not only rotate the state.
        is_convention: Whether it is an order, a port or a sign, rather than a correction.
    """

    flags: str
    read: Callable[[], Data]
    may_change_fit: bool
    is_convention: bool

    @cached_property
    def data(self) -> Data | None:
        """None if the file cannot be read so."""
        try:
            with collecting_notices():
                return self.read()
        except RhoscopeError:
            return None
