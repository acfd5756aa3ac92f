"""Datasets of earlier format versions, as today's.

Version 1 kept what a dataset knew of its experiment in `source`. Version 2 made those fields, but
for the qubits of a marginal. Version 3 added that field, and to a result what `load_result` needs.

This is the one place that reads meaning into `source`, and its protocol names are those of the
release that wrote the files.
"""

from dataclasses import replace
from typing import Any

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.experiment import Drift, ProtocolTag, Subsets
from rhoscope.core.data.exposure import SHOTS, UNKNOWN, Exposure
from rhoscope.core.data.origin import Origin
from rhoscope.optics.hom_settings import HomOptics


def migrated(data: Dataset, version: int) -> Dataset:
    if version == 1:
        data = _from_version_1(data)
    return _from_version_2(data) if version <= 2 else data


def _from_version_2(data: Dataset) -> Dataset:
    qubits = data.source.get("marginal")
    written = isinstance(qubits, list) and [type(q) for q in qubits] == [int] * data.width
    return replace(data, qubits=tuple(qubits or ())) if written else data


def _from_version_1(data: Dataset) -> Dataset:
    """The same data, with the fields that `source` implies.

    Users could put anything there, so an entry counts only in the form that rhoscope wrote.
    """
    source = data.source

    def entry(key: str, kind: type) -> Any:
        return source[key] if isinstance(source.get(key), kind) else None

    name, options = entry("protocol", str), entry("options", dict)
    fields: dict[str, Any] = {"exposure": _exposure(data)}
    if name is not None:
        fields["protocol"] = ProtocolTag(name, options)
    if name == "shadows":
        fields["selection"] = "random"
        if options and options.get("draws"):
            fields["shots_per_draw"] = float(data.totals.sum()) / options["draws"]
    elif name == "threshold":
        fields["selection"] = "adaptive"
    elif name == "hom" and entry("optics", dict):
        fields |= {"selection": "adaptive", "copies": 2, "optics": HomOptics(**source["optics"])}
    elif name == "overlapping":
        options = options or {}
        fields["subsets"] = Subsets(options.get("locality", 2), options.get("subsets"))
        if options and "design" not in options:
            # No run wrote this tag: `fit --locality` put it on whatever it was given.
            fields["protocol"] = None
            if data.measurement.distinct == data.measurement.combinations:
                fields["subsets"] = None
    if (drift := entry("drift", dict)) and drift.keys() == set(Drift._fields):
        fields["drift"] = (Drift(**drift),)
    if entry("state", str) and entry("backend", str):
        fields["origin"] = Origin(source["state"], source["backend"], entry("qubits", list))
    if entry("chip", dict):
        fields["apparatus"] = "mesh"
    elif entry("physical_qubits", list):
        fields["apparatus"] = "gates"
    return replace(data, **fields)


def _exposure(data: Dataset) -> Exposure:
    """A run's weights were in proportion to its shots. A file's lost their scale."""
    weights = data.measurement.weights
    if data.model == "multinomial":
        return Exposure()
    if weights is None or data.trials is None or "backend" not in data.source:
        return Exposure(unit=UNKNOWN)
    if data.measurement.outcomes == 1:
        return Exposure(unit=SHOTS)
    return Exposure(data.trials / float(weights[:, 0].sum()), SHOTS)
