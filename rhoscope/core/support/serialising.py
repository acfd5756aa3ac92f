"""Dataclasses, tuples and arrays as plain JSON values, and back. Pydantic does the work."""

from functools import cache
from typing import Any

import numpy as np


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not a JSON value")


def as_json(value: Any, *, keep_nan: bool = False) -> Any:
    """A copy made of dicts, lists, text and numbers.

    Standard JSON has no NaN or infinity, so they become None unless `keep_nan` is set.
    """
    from pydantic_core import from_json, to_json

    mode: Any = "constants" if keep_nan else "null"
    return from_json(to_json(value, inf_nan_mode=mode, fallback=_from_numpy))


@cache
def _adapter(annotation: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(annotation)


def from_json(annotation: Any, value: Any) -> Any:
    """The value as the annotated type. One that does not fit raises `ValueError`."""
    return _adapter(annotation).validate_python(value)
