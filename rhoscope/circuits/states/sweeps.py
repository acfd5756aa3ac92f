"""The points of a sweep: several states, or one parametrised circuit with its values."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rhoscope.circuits.preparation import Preparation
from rhoscope.circuits.states.preparation import read_circuit, read_qpy
from rhoscope.core.errors import RhoscopeError

_MOST_POINTS = 10_000
_HOW = "--parameter-values NAME=0,0.1,0.2 (parameter_values={NAME: [0, 0.1, 0.2]})"


class Sweep(NamedTuple):
    """`points` maps a name to anything that a run can measure. `column` says what the names are."""

    points: dict[str, Any]
    column: str = "Point"


def _is_circuit(value: Any) -> bool:
    return hasattr(value, "clbits")


def _is_one_state(value: Any) -> bool:
    """Rather than a number or a row, of which a list would be a ket or a matrix."""
    if isinstance(value, str):
        return not re.fullmatch(r"[-+\d.ej() ]+", value)
    return (
        isinstance(value, os.PathLike | Preparation)
        or hasattr(value, "num_qubits")
        or hasattr(value, "isbra")
    )


def sweep_of(given: Any, parameter_values: Any = None) -> Sweep | None:
    """None if this is one state. A pair of a circuit and its values is taken as Qiskit's
    primitives take it."""
    is_pair = isinstance(given, tuple) and len(given) == 2 and _is_circuit(given[0])
    if is_pair and parameter_values is None and not _is_one_state(given[1]):
        given, parameter_values = given
    if parameter_values is not None:
        sweep = _of_parameters(given, parameter_values)
    elif isinstance(given, Mapping):
        sweep = Sweep(_named(list(map(str, given)), list(given.values())))
    elif isinstance(given, list | tuple) and given and all(map(_is_one_state, given)):
        sweep = _of_list(given)
    elif _is_qpy(given) and len(circuits := read_qpy(Path(given))) > 1:
        sweep = _of_list(circuits)
    else:
        return None
    if not 1 <= len(sweep.points) <= _MOST_POINTS or "" in sweep.points:
        raise RhoscopeError(
            f"A sweep takes 1 to {_MOST_POINTS:,} points, each with a name. Give those."
        )
    return sweep


def _is_qpy(given: Any) -> bool:
    return (
        isinstance(given, str | os.PathLike)
        and str(given).lower().endswith(".qpy")
        and os.path.isfile(given)
    )


def _named(names: Sequence[str], states: Sequence[Any]) -> dict[str, Any]:
    """A point that is measured again gets a number after its name."""
    seen, points = Counter[str](), {}
    for name, state in zip(names, states, strict=True):
        seen[name] += 1
        points[name if seen[name] == 1 else f"{name} ({seen[name]})"] = state
    return points


def _of_list(states: Sequence[Any]) -> Sweep:
    """By their own names if each has one, and otherwise by their places."""
    names = [
        os.fspath(s) if isinstance(s, str | os.PathLike) else getattr(s, "name", "") for s in states
    ]
    unnamed = any(
        not name or "OPENQASM" in name or re.fullmatch(r"circuit(-\d+)*|array", name)
        for name in names
    )
    if unnamed or len(set(names)) < len(names):
        names = [str(place) for place in range(len(states))]
    return Sweep(_named(names, states))


def _of_parameters(given: Any, values: Any) -> Sweep:
    circuit: Any = (
        (read_circuit(given) or (None,))[0] if isinstance(given, str | os.PathLike) else given
    )
    if not _is_circuit(circuit) or not circuit.parameters:
        raise RhoscopeError(
            f"Parameter values are for one circuit that has parameters. Give one, or "
            f"leave out {_HOW}."
        )
    names = [parameter.name for parameter in circuit.parameters]
    table = _table(values, names)
    swept = [column for column in range(len(names)) if np.ptp(table[:, column])] or [0]
    if len(swept) == 1:
        column, labels = names[swept[0]], [f"{row[swept[0]]:.6g}" for row in table]
    else:
        column, labels = (
            "Point",
            [",".join(f"{names[c]}={row[c]:.6g}" for c in swept) for row in table],
        )
    return Sweep(_named(labels, [circuit.assign_parameters(row) for row in table]), column)


def _table(values: Any, names: Sequence[str]) -> Any:
    """(points, parameters) numbers, in the order of the circuit's parameters."""
    try:
        if isinstance(values, Mapping):
            columns = {getattr(key, "name", key): np.array(x, float) for key, x in values.items()}
            if columns.keys() != set(names):
                raise ValueError
            table = np.column_stack(np.broadcast_arrays(*(columns[name] for name in names)))
        else:
            table = np.array(values, float)
            table = (
                table.reshape(-1, 1) if len(names) == 1 and table.ndim < 2 else np.atleast_2d(table)
            )
        if (
            table.ndim != 2
            or table.shape[1] != len(names)
            or not table.size
            or not np.isfinite(table).all()
        ):
            raise ValueError
    except (TypeError, ValueError):
        raise RhoscopeError(
            f"The values do not fit the circuit's parameters, which are {', '.join(names)}. Give "
            f"each of them one number, or as many as the others, as in {_HOW}."
        ) from None
    return table
