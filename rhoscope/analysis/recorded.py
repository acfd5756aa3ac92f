"""How a folder's counts were analysed, so that `resume` and `report` do the same."""

from pathlib import Path
from typing import Any

from rhoscope.analysis.options import keywords_in
from rhoscope.files.store.journal import Journal
from rhoscope.results.folder import saved_record


def recorded_options(folder: Path) -> dict[str, Any]:
    """The keywords of `analyze` behind the folder's result, or else those its run began with."""
    result = saved_record(folder)
    if "analysis" in result:
        record = {**result["analysis"], "seed": result.get("seed")}
    elif "estimator" in result:  # Format version 1 kept only what the result shows.
        shown = result.get("diagnostics") or {}
        choices = {name: shown[name] for name in ("prior", "sampler") if name in shown}
        record = {
            "fitting": {"estimator": result["estimator"], "choices": choices},
            "seed": result.get("seed"),
        }
    else:
        record = Journal(folder).read("analysis") or {}
    return keywords_in(record) | ({"target": record["target"]} if record.get("target") else {})
