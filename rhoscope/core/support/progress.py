"""Progress of long work. Silent unless a front end installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[float], None]
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def displayed_by(display: Display | None) -> Iterator[None]:
    """Send the progress of the enclosed work to `display`; None hides it."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def track(description: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function to call with each amount of work done. Nested tasks stay silent."""
    display = _display.get()
    if display is None:
        yield lambda _: None
        return
    with display(description, total) as advance, displayed_by(None):
        yield advance
