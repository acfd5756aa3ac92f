"""Lets commands share options: as dataclasses of them, or derived from what is registered."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import typer

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.support.options import Option, declared_options, keyword_of
from rhoscope.core.support.options import listed as parse_list

T = TypeVar("T")


class Derived:
    """The options that some classes declare, and the values that the user gave for them."""

    panel: ClassVar[str]

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.given = {
            flag: values[keyword_of(flag)]
            for flag, users in self._by_flag().items()
            if values[keyword_of(flag)] != _unset(users)
        }
        """Flag -> what was typed."""

    @classmethod
    def owners(cls) -> dict[str, type]:
        """Name -> a class that declares options. Those of the owner "" are everyone's."""
        raise NotImplementedError

    @classmethod
    def _by_flag(cls) -> dict[str, dict[str, Option]]:
        collected: dict[str, dict[str, Option]] = {}
        for owner, kind in cls.owners().items():
            for declared in declared_options(kind).values():
                collected.setdefault(declared.flag, {})[owner] = declared
        return collected

    @classmethod
    def parameters(cls) -> list[inspect.Parameter]:
        return [_parameter(flag, users, cls.panel) for flag, users in cls._by_flag().items()]

    def values_for(self, kind: type) -> dict[str, Any]:
        """Field -> value, for the given options that `kind` declares."""
        return {
            name: (declared.parse or (lambda value: value))(self.given[declared.flag])
            for name, declared in declared_options(kind).items()
            if declared.flag in self.given
        }

    def foreign(self, owner: str) -> dict[str, list[str]]:
        """Each given flag that `owner` does not declare, with those that do."""
        flags = self._by_flag()
        return {flag: list(flags[flag]) for flag in self.given if owner not in flags[flag]}


def _is_switch(users: Mapping[str, Option]) -> bool:
    return all(declared.typed is bool and declared.default is False for declared in users.values())


def _unset(users: Mapping[str, Option]) -> Any:
    """The value that stands for "not given". Only an option of everyone's shows its default."""
    if "" in users and users[""].parse is None:
        return users[""].default
    return False if _is_switch(users) else None


def _parameter(flag: str, users: Mapping[str, Option], panel: str) -> inspect.Parameter:
    first, *others = users.values()
    if any(other.typed != first.typed for other in others):
        raise RhoscopeError(f"{' and '.join(users)} give {flag} different types. Rename one.")
    owners_by_text: dict[str, list[str]] = {}
    for owner, declared in users.items():
        owners_by_text.setdefault(declared.help, []).append(owner)
    text = " ".join(
        f"{', '.join(owners)}: {text}" if any(owners) else text
        for text, owners in owners_by_text.items()
    )
    name = f"{flag}/--no-{flag[2:]}" if first.typed is bool and not _is_switch(users) else flag
    default = _unset(users)
    typed = first.typed | None if default is None else first.typed
    return inspect.Parameter(
        keyword_of(flag),
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[typed, typer.Option(name, help=text, rich_help_panel=panel)],
    )


def _is_derived(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Derived)


def _flattened(function: Callable[..., Any]) -> list[tuple[inspect.Parameter, bool]]:
    """The plain parameters, with each group replaced by its own; and whether each is derived."""
    collected: list[tuple[inspect.Parameter, bool]] = []
    for parameter in inspect.signature(function).parameters.values():
        group = parameter.annotation
        if _is_derived(group):
            collected += [(derived, True) for derived in group.parameters()]
        elif dataclasses.is_dataclass(group):
            collected += _flattened(group)  # type: ignore[arg-type]
        else:
            collected.append((parameter.replace(kind=parameter.KEYWORD_ONLY), False))
    return collected


def _called(function: Callable[..., T], values: Mapping[str, Any]) -> T:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        group = parameter.annotation
        if _is_derived(group):
            arguments[name] = group(values)
        elif dataclasses.is_dataclass(group):
            arguments[name] = _called(group, values)  # type: ignore[arg-type]
        else:
            arguments[name] = values[name]
    return function(**arguments)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each member of a group as an option of its own.

    Two derived groups may share a flag of one type, and both then get its value.
    """
    parameters: dict[str, tuple[inspect.Parameter, bool]] = {}
    for parameter, derived in _flattened(command):
        earlier, shared = parameters.setdefault(parameter.name, (parameter, derived))
        if earlier is not parameter and not (
            derived and shared and earlier.annotation.__origin__ == parameter.annotation.__origin__
        ):
            raise RhoscopeError(
                f"The command {command.__name__} already has an option "
                f"--{parameter.name.replace('_', '-')}. Give the new one another `flag`."
            )

    @functools.wraps(command)
    def flat(**values: Any) -> None:
        _called(command, values)

    plain = [parameter for parameter, _ in parameters.values()]
    flat.__signature__ = inspect.Signature(plain)  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in plain}
    return flat


def listed(text: str | None, kind: Callable[[str], T], flag: str) -> list[T] | None:
    """The items of a comma-separated option, if it was given."""
    return None if text is None else parse_list(text, kind, flag)
