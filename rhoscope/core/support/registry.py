"""The lists of protocols, estimators and readers, which anyone can add to."""

from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from rhoscope.core.errors import RhoscopeError

T = TypeVar("T")


class Registry(Generic[T]):
    """Things of one kind, in the order that they were added."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.entries: dict[Hashable, tuple[T, str]] = {}

    def add(self, name: str, item: T, module: str, variant: str = "") -> None:
        """Add what `module` defines. It may replace its own entry, as a notebook does when run
        again, but not another module's. Entries may share a name if their `variant` differs."""
        if not name or name != name.lower().strip() or "," in name:
            raise RhoscopeError(
                f"No {self.kind} can be called {name!r}. Give a lower-case name without commas."
            )
        owner = self.entries.get((name, variant), (item, module))[1]
        if owner != module:
            raise RhoscopeError(f"{owner} already has the {self.kind} {name}. Choose another name.")
        self.entries[name, variant] = item, module

    def __iter__(self) -> Iterator[T]:
        return (item for item, _ in self.entries.values())
