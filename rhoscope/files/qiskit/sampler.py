"""A sampler's result: live, saved by the runtime's encoder, or as IBM's service returns it.

The JSON is unpacked here because the runtime's own decoder imports whichever modules a file names.
"""

import base64
import io
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rhoscope.core.data.counts import gather_counts
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import pauli_measurement
from rhoscope.files.labels import parse_label
from rhoscope.files.options import MOST_BYTES, Reading
from rhoscope.files.qiskit.counts import paired
from rhoscope.files.qiskit.experiment_data import read_tomography, split_records
from rhoscope.files.qiskit.jobs import Record, Tomography, expecting, is_of_experiments
from rhoscope.files.readers import Reader
from rhoscope.files.repeats import with_repeats_added

_WHAT = "a sampler's result of classified bits"
_FLIPS = "measurement_flips."


class Register(NamedTuple):
    """Shots as Qiskit packs them: a row of bytes each, with bit 0 last."""

    packed: Array
    width: int


class Pub(NamedTuple):
    """One circuit's metadata and registers."""

    metadata: Mapping[str, Any]
    registers: dict[str, Register]


class _Unpacker:
    """Undoes base64 and zlib, with one size limit for the whole file."""

    def __init__(self) -> None:
        self._left = MOST_BYTES

    def __call__(self, text: str, growth: int = 1) -> bytes:
        inflate = zlib.decompressobj()
        content = inflate.decompress(base64.b64decode(text), self._left // growth + 1)
        self._left -= len(content) * growth
        if self._left < 0:
            raise RhoscopeError("it unpacks to more than the size limit. Split it.")
        return content


def _is_encoded(document: Any) -> bool:
    return isinstance(document, Mapping) and document.get("__type__") == "PrimitiveResult"


def _is_raw(document: Any) -> bool:
    return isinstance(document, Mapping) and {"schema_version", "data"} <= document.keys()


def _circuit_metadata(metadata: Any) -> Mapping[str, Any]:
    return (metadata or {}).get("circuit_metadata") or {}


def _live_pubs(result: Any) -> list[Pub]:
    return [
        Pub(
            _circuit_metadata(pub.metadata),
            {k: Register(v.array, v.num_bits) for k, v in pub.data.items()},
        )
        for pub in result
    ]


def _encoded_pubs(document: Any) -> list[Pub]:
    unpack, pubs = _Unpacker(), []
    for pub in (item["__value__"] for item in document["__value__"]["pub_results"]):
        registers = {}
        for name, field in pub["data"]["__value__"]["fields"].items():
            content = io.BytesIO(unpack(field["__value__"]["array"]["__value__"]))
            registers[name] = Register(
                np.load(content, allow_pickle=False), field["__value__"]["num_bits"]
            )
        pubs.append(Pub(_circuit_metadata(pub.get("metadata")), registers))
    return pubs


def _raw_pubs(document: Any) -> list[Pub]:
    """Its tensors have bit 0 first. Twirled ones have one more axis, and flips to undo."""
    unpack, pubs = _Unpacker(), []
    passed = (document.get("passthrough_data") or {}).get("post_processor") or {}
    listed = passed.get("circuits_metadata") or [None] * len(document["data"])

    def bits_of(tensor: Any) -> Array:
        content = np.frombuffer(unpack(tensor["data"], growth=8), np.uint8)
        size = math.prod(tensor["shape"])
        if tensor["dtype"] != "bool" or len(content) != -(-size // 8):
            raise ValueError("a tensor is not of the bits that it declares")
        return np.unpackbits(content, count=size, bitorder="little").reshape(tensor["shape"])

    for item, metadata in zip(document["data"], listed, strict=True):
        results, registers = item["results"], {}
        for name in (name for name in results if "." not in name and name != "pauli_signs"):
            bits = bits_of(results[name])
            if _FLIPS + name in results:
                bits = bits ^ bits_of(results[_FLIPS + name]).reshape(*bits.shape[:-2], 1, -1)
            if passed.get("twirling") and bits.ndim == 3:
                bits = bits.reshape(-1, bits.shape[-1])
            packed = np.packbits(bits, axis=-1, bitorder="little")[..., ::-1]
            registers[name] = Register(packed, bits.shape[-1])
        pubs.append(Pub(metadata or {}, registers))
    return pubs


def _outcomes(registers: list[Register]) -> tuple[Array, Array]:
    """The distinct (bits, repeats) of registers together, with the first register on the right."""
    for packed, width in registers:
        if packed.ndim != 2 or packed.dtype != np.uint8 or packed.shape[1] != -(-width // 8):
            raise RhoscopeError(
                "a circuit was run for several parameter values. Load one set of them at a time."
            )
    joined = np.hstack([register.packed for register in reversed(registers)])
    distinct, repeats = np.unique(joined, axis=0, return_counts=True)
    kept = np.concatenate([np.arange(8 * p.shape[1])[::-1] < w for p, w in reversed(registers)])
    return np.unpackbits(distinct, axis=1)[:, kept], repeats


def _record(pub: Pub) -> Record:
    bits, repeats = _outcomes(list(pub.registers.values()))
    bit_strings = (bytes(row + 48).decode() for row in bits)
    return Record(pub.metadata, dict(zip(bit_strings, repeats.tolist(), strict=True)))


def split_result(result: Any, options: Reading) -> Mapping[str, Any]:
    with expecting(_WHAT):
        parse = (
            _encoded_pubs if _is_encoded(result) else _raw_pubs if _is_raw(result) else _live_pubs
        )
        pubs = parse(result)
        if any(is_of_experiments(pub.metadata) for pub in pubs):
            refuse_orders(options)
            return split_records(map(_record, pubs))
    return {"": pubs}


def refuse_orders(options: Reading) -> None:
    for name in {"bit_order", "label_order", "bits"} & {*options.given()}:
        raise RhoscopeError(f"the job fixes its own bits and their order. Leave out {name}.")


def _measured(label: str, pub: Pub, width: int, options: Reading) -> tuple[Array, Array]:
    """The (bits, repeats) of a setting's qubits."""
    if options.bits is not None:
        bits, repeats = _outcomes(list(pub.registers.values()))
        if (
            len(set(options.bits) & set(range(bits.shape[1]))) != width
            or len(options.bits) != width
        ):
            raise RhoscopeError(
                f"the bits do not fit. Give {width} different ones from 0 to {bits.shape[1] - 1}."
            )
        from_zero = bits if options.bit_order == "left" else bits[:, ::-1]
        return from_zero[:, list(options.bits)[::-1]], repeats
    fitting = [name for name, register in pub.registers.items() if register.width == width]
    names = [name for name in fitting if name.startswith("tomography")][-1:] or fitting
    if len(names) != 1:
        sizes = ", ".join(f"{name} ({r.width} bits)" for name, r in pub.registers.items())
        raise RhoscopeError(
            f"setting {label[:40]} needs exactly one register of {width} bits, and has {sizes}. "
            "Say which bits hold qubits 0, 1, ... with --bits (in Python, bits=), counting on "
            "from the first register."
        )
    bits, repeats = _outcomes([pub.registers[names[0]]])
    return bits[:, ::-1] if options.bit_order == "left" else bits, repeats


def read_result(held: list[Pub] | Tomography, options: Reading) -> Dataset:
    if isinstance(held, Tomography):
        return read_tomography(held, options)
    with expecting(_WHAT):
        own = [pub.metadata.get("setting") for pub in held]
        entries = paired(options.settings or (None if None in own else own), held)
        notes = []
        if None not in own and own != [label for label, _ in entries]:
            notes.append("The job names other settings than those given, which were used.")
        width = len(parse_label(entries[0][0], "XYZ"))
        labels = [options.oriented_label(parse_label(label, "XYZ", width)) for label, _ in entries]
        counts = gather_counts([_measured(label, pub, width, options) for label, pub in entries])
        data = Dataset(pauli_measurement(labels), counts, apparatus="gates", notes=tuple(notes))
    return with_repeats_added(data, options)


PRIMITIVE_RESULT: Reader[Any] = Reader(
    "sampler result",
    lambda value: _is_encoded(value) or _is_raw(value) or type(value).__name__ == "PrimitiveResult",
    read_result,
    form="value",
    options=("bit_order", "label_order", "bits", "settings", "add_repeats"),
    split=split_result,
)
