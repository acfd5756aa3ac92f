"""Typed parts of results, which are also plain JSON objects."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, dataclass_transform


@dataclass_transform(kw_only_default=True)
class Record(dict[str, Any]):
    """A dict whose keys are declared as annotations, and can be read as attributes too.

    A key with a default may be absent; the attribute is then that default.

    >>> class Point(Record):
    ...     shots: int
    ...     floor: float | None = None
    >>> point = Point(shots=100)
    >>> point, point.shots, point["shots"], point.floor
    ({'shots': 100}, 100, 100, None)
    """

    _defaults: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        # Left on the class, a default would hide the value in the dict.
        cls._defaults = {name: vars(cls)[name] for name in cls.__annotations__ if name in vars(cls)}
        for name in cls._defaults:
            delattr(cls, name)

    def __init__(self, items: Mapping[str, Any] | Iterable[Any] = (), /, **fields: Any) -> None:
        super().__init__(items, **fields)

    @classmethod
    def of(cls, items: Mapping[str, Any]) -> Self:
        """The record with these keys and values, as they come from JSON."""
        return cls(**items)

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        if name in self._defaults:
            return self._defaults[name]
        raise AttributeError(f"{type(self).__name__} has no {name!r}")
