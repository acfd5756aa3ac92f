"""The `Result` of ``backend.run``, live or as its dictionary."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.files.options import MOST_QUBITS, Reading
from rhoscope.files.qiskit.counts import paired, read_counts
from rhoscope.files.qiskit.experiment_data import read_tomography, split_records
from rhoscope.files.qiskit.jobs import Record, Tomography, expecting, is_of_experiments
from rhoscope.files.qiskit.sampler import refuse_orders
from rhoscope.files.readers import Reader

_TUPLE = re.compile(r"\(('[XYZ]',? ?)+\)")
"""How qiskit-ignis named its circuits, with qubit 0 first."""


def _is_result(value: Any) -> bool:
    if isinstance(value, Mapping):
        return isinstance(value.get("results"), list)
    return type(value).__name__ == "Result" and hasattr(value, "get_counts")


def _counts(result: Mapping[str, Any], header: Mapping[str, Any]) -> dict[str, Any]:
    """With its hexadecimal keys as bits, and a space between registers."""
    if result.get("success") is False:
        raise RhoscopeError(f"its circuit {header.get('name')} failed. Run it again.")
    sizes = [int(size) for _, size in header.get("creg_sizes") or ()]
    sizes = sizes or [int(header.get("memory_slots") or 0)]
    if not 0 < sum(sizes) <= 4 * MOST_QUBITS or min(sizes) < 0:
        return dict(result["data"]["counts"])

    def registers(key: str) -> str:
        if not key.startswith("0x") or int(key, 16) >> sum(sizes):
            return key
        bits = iter(f"{int(key, 16):0{sum(sizes)}b}")
        return " ".join("".join(itertools.islice(bits, size)) for size in reversed(sizes))

    return {registers(key): count for key, count in result["data"]["counts"].items()}


def _setting(header: Mapping[str, Any]) -> str | None:
    name = str(header.get("name"))
    if _TUPLE.fullmatch(name):
        return "".join(re.findall("[XYZ]", name))[::-1]
    return (header.get("metadata") or {}).get("setting") or (None if name.strip("XYZ") else name)


def split_result(value: Any, options: Reading) -> Mapping[str, Any]:
    with expecting("a Result with counts"):
        results = (value if isinstance(value, Mapping) else value.to_dict())["results"]
        headers = [result.get("header") or {} for result in results]
        counts = list(map(_counts, results, headers))
        if any(is_of_experiments(header.get("metadata")) for header in headers):
            refuse_orders(options)
            return split_records(map(Record, (header["metadata"] for header in headers), counts))
        own = list(map(_setting, headers))
    entries = paired(options.settings or (None if None in own else own), counts)
    return {
        "": [{"setting": setting, "counts": setting_counts} for setting, setting_counts in entries]
    }


def read_result(held: Any, options: Reading) -> Dataset:
    if isinstance(held, Tomography):
        return read_tomography(held, options)
    counted = replace(options, settings=None, right_circular="+i", shots=None, time=None)
    return replace(read_counts(held, counted), apparatus="gates")


RESULT: Reader[Any] = Reader(
    "backend result",
    _is_result,
    read_result,
    form="value",
    options=("bit_order", "label_order", "bits", "settings", "add_repeats"),
    split=split_result,
)
