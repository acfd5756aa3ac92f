"""Lets commands share options, by taking dataclasses of them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from rhoscope.core.errors import RhoscopeError

T = TypeVar("T")


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option of its own."""
    own = inspect.signature(command).parameters
    groups = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [p for name, p in own.items() if name not in groups]
    for group in groups.values():
        parameters += inspect.signature(group).parameters.values()  # type: ignore[arg-type]

    @functools.wraps(command)
    def flat(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})  # type: ignore[operator]
        command(**given)

    flat.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in parameters}
    return flat


def given(group: Any) -> dict[str, Any]:
    """The options of a group that differ from their defaults."""
    fields = dataclasses.fields(group)
    return {f.name: getattr(group, f.name) for f in fields if getattr(group, f.name) != f.default}


def listed(text: str | None, kind: Callable[[str], T], option: str) -> list[T] | None:
    """The items of a comma-separated option."""
    try:
        return None if text is None else [kind(item.strip()) for item in text.split(",")]
    except ValueError:
        raise RhoscopeError(
            f"Cannot read {option} {text!r}. Give values separated by commas."
        ) from None


def assignments(items: list[str] | None, option: str, example: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeatable option."""
    if any("=" not in item for item in items or ()):
        raise RhoscopeError(f"Cannot read {option}. Write it as in {option} {example}.")
    return {
        name.strip().lower(): value.strip()
        for name, _, value in (i.partition("=") for i in items or ())
    }
