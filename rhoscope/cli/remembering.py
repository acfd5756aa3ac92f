"""How a folder's counts were analysed, so that `resume` and `report` do the same."""

import json
from pathlib import Path
from typing import Any

from rhoscope.circuits.preparation import Preparation
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.files.store.folders import RESULT
from rhoscope.files.store.journal import Journal
from rhoscope.files.store.saved_state import saved_state


def saved_result(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be read."""
    try:
        result = json.loads((folder / RESULT).read_bytes())
    except (OSError, ValueError):
        return {}
    return result if isinstance(result, dict) else {}


def saved_analysis(folder: Path) -> dict[str, Any]:
    """That of the folder's result, or else the one that its run was started with."""
    result = saved_result(folder)
    if "analysis" in result:
        return {**result["analysis"], "seed": result.get("seed")}
    if "estimator" in result:  # Format version 1 kept only what the result shows.
        found = result.get("diagnostics") or {}
        choices = {f"--{name}": found[name] for name in ("prior", "sampler") if name in found}
        fitting = {"estimator": result["estimator"], "choices": choices}
        return {"fitting": fitting, "seed": result.get("seed")}
    return Journal(folder).read("analysis") or {}


def measured_state(folder: Path, data: Dataset) -> Preparation | None:
    """The state of the folder's run, if these are its counts and its record can be read."""
    if data.origin is None or not (folder / "journal" / "state.json").exists():
        return None
    try:
        state = saved_state(folder)
    except RhoscopeError as error:
        announce([f"No fidelity is given to the run's own state. {error}"])
        return None
    return state if state.name == data.origin.state else None
