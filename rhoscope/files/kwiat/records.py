"""The Kwiat group's JSON data and TOML settings: reading, and export."""

import json
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.exposure import EVENTS, Exposure
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.pauli import PAULI_KETS, PROJECTOR_LABELS
from rhoscope.files.kwiat.layout import KWIAT_OPTIONS, Experiment, flag, real_array
from rhoscope.files.kwiat.text import parse_complex
from rhoscope.files.options import Reading
from rhoscope.files.readers import Reader
from rhoscope.files.tables.numbers import checked_number
from rhoscope.files.text import parsed_file


def _field(mapping: Any, key: str, kind: type, where: str = "the file") -> Any:
    if not isinstance(mapping, Mapping) or not isinstance(mapping.get(key), kind):
        raise RhoscopeError(f"{where} has no valid {key!r}. Add or correct it.")
    return mapping[key]


def _ket(name: str, entries: Any) -> Array:
    values: list[Any] = (
        [parse_complex(str(entry)) for entry in entries] if isinstance(entries, list) else []
    )
    if len(values) != 2 or None in values or not 1e-12 < np.abs(values).max() < 1e12:
        raise RhoscopeError(f"the measurement state {name!r} is not a ket. Give [alpha, beta].")
    return np.array(values) / np.linalg.norm(values)


def _per_detector_pair(value: Any, name: str, detectors: Array) -> Array:
    """One number for all records, or a matrix indexed by each record's two detectors."""
    array = real_array(value, name)
    if array.size and np.ptp(array) == 0:
        return np.full(len(detectors), array.flat[0])
    if array.shape != (4, 4) or detectors.shape[1] != 2:
        raise RhoscopeError(
            f"{name} does not fit. Give one number, or for two qubits a 4 x 4 matrix."
        )
    return array[detectors[:, 0], detectors[:, 1]]


def _is_kwiat_json(value: Any) -> bool:
    named = isinstance(value, Mapping) and value.keys() & {"n_qubits", "measurement_states"}
    return bool(named) and "data" in value


def _our_additions(document: Mapping[str, Any]) -> tuple[bool | None, Exposure | None]:
    """Whether the numbers are rates, and the exposure, if rhoscope exported this file."""
    if "rhoscope" not in document:
        return None, None
    ours = _field(document, "rhoscope", Mapping)
    scale = checked_number(ours.get("exposure"), "the exposure")
    unit = _field(ours, "unit", str, "the entry rhoscope")
    return _field(ours, "rates", bool, "the entry rhoscope"), Exposure(scale, unit)


def read_kwiat_json(document: Mapping[str, Any], options: Reading) -> Dataset:
    settings = parsed_file(options.config, str)
    rates, exported = _our_additions(document)
    try:
        conf = tomllib.loads(settings or "")
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise RhoscopeError(f"its settings are not valid TOML ({error}). Correct them.") from None
    n = int(checked_number(document.get("n_qubits"), "n_qubits"))
    ports = checked_number(document.get("n_detectors_per_qubit", 1), "n_detectors_per_qubit")
    records = _field(document, "data", list)
    if not (1 <= n <= 8 and ports in (1, 2) and records):
        raise RhoscopeError(
            "it needs 1 to 8 qubits, 1 or 2 detectors on each, and some data. Correct it."
        )
    states = dict(zip(PROJECTOR_LABELS, PAULI_KETS.reshape(6, 2), strict=True))
    source = {}
    if "measurement_states" in document:
        states = {k: _ket(k, v) for k, v in _field(document, "measurement_states", Mapping).items()}
    else:
        states = {k: v if options.right_circular == "+i" else v.conj() for k, v in states.items()}
        source = {"right_circular": options.right_circular}
    parsed = [_record(r, f"record {i}", n, ports == 2, states) for i, r in enumerate(records, 1)]
    kets, detectors, counts, singles, time, intensity = map(np.array, zip(*parsed, strict=True))
    if np.isnan(intensity).any() and not np.isnan(intensity).all():
        raise RhoscopeError("only some records have a relative_intensity. Give it on all or none.")
    place, efficiency = np.ones((len(kets), 1)), np.ones(len(kets))
    if ports == 2:
        reflected = detectors >= n
        kets = _transmitted(kets, reflected)
        place = np.eye(2**n)[reflected @ 2 ** np.arange(n)[::-1]]
        efficiency = _per_detector_pair(
            document.get("relative_efficiency", 1), "relative_efficiency", detectors
        )
    correct = (
        flag(conf.get("do_accidental_correction", False), "do_accidental_correction")
        or options.window
    )
    window = np.zeros(len(kets))
    if correct:
        if np.isnan(singles).any() or not (options.window or "coincidence_window" in document):
            raise RhoscopeError(
                "the accidental correction needs singles and a coincidence_window. Add them."
            )
        window = _per_detector_pair(
            document.get("coincidence_window", 0), "coincidence_window", detectors
        )
    unused = (
        not correct
        and np.nansum(singles) > 0
        and np.any(real_array(document.get("coincidence_window", 0), "coincidence_window"))
    )
    data = Experiment(
        kets,
        counts[:, None] * place,
        time,
        np.nan_to_num(intensity, nan=1),
        efficiency[:, None] * place,
        singles[:, None, :] if correct else None,
        window[:, None],
        document.get("crosstalk"),
        ("Singles and a window are given, but the accidental correction is off.",) * bool(unused),
        rates,
    ).dataset(options)
    if exported is not None and not (rates and options.time):
        data = replace(data, exposure=Exposure(exported.scale * data.exposure.scale, exported.unit))
    if exported is not None and "scatter" in document["rhoscope"]:
        data = replace(data, scatter=checked_number(document["rhoscope"]["scatter"], "the scatter"))
    notes = options.unused(right_circular=None if source else "the file defines its own states")
    return replace(data, source=source, notes=data.notes + notes)


def _record(
    record: Any, where: str, n: int, paired: bool, states: dict[str, Array]
) -> tuple[Any, ...]:
    names = record.get("basis") if isinstance(record, Mapping) else None
    if (
        not isinstance(names, list | str)
        or len(names) != n
        or not all(str(x) in states for x in names)
    ):
        raise RhoscopeError(f"{where} has no valid basis. Give {n} names from measurement_states.")
    listed = record.get("counts")
    listed = listed if isinstance(listed, list) else [listed]
    if len(listed) not in (1, n + 1, 2**n - 1) or (n == 1 and len(listed) > 1):
        raise RhoscopeError(
            f"{where} has {len(listed)} counts. Give {2**n - 1}, or the coincidences alone."
        )
    counts = [checked_number(c, f"{where}, count {i}") for i, c in enumerate(listed, 1)]
    detectors = _field(record, "detectors_used", list, where) if paired else list(range(n))
    if len(detectors) != n or any(d not in (q, q + n) for q, d in enumerate(detectors)):
        raise RhoscopeError(
            f"{where} has impossible detectors_used. Qubit q has detectors q and q + {n}."
        )
    intensity = record.get("relative_intensity")
    return (
        [states[str(name)] for name in names],
        list(map(int, detectors)),
        counts[-1],
        counts[:n] if len(counts) > 1 else [np.nan] * n,
        checked_number(record.get("integration_time", 1), f"{where}, integration_time"),
        np.nan if intensity is None else checked_number(intensity, f"{where}, relative_intensity"),
    )


def _transmitted(kets: Array, reflected: Array) -> Array:
    """The ket at each transmitted port.

    A record on a reflected port names the state that it detects; but if that is also the only
    state that its setting ever transmits, the name is that of the setting.
    """
    cross = 2 * kets[..., 0].conj() * kets[..., 1]
    bloch = np.stack(
        [cross.real, cross.imag, np.abs(kets[..., 0]) ** 2 - np.abs(kets[..., 1]) ** 2], -1
    )
    upward = bloch @ [0.31, 0.57, 0.76] > 0
    groups = defaultdict(list)
    for row, axes in enumerate((bloch * np.where(upward, 1, -1)[..., None]).round(3) + 0.0):
        groups[axes.tobytes()].append(row)
    flip = reflected.copy()
    for rows in groups.values():
        for qubit in range(kets.shape[1]):
            if len(set(upward[rows, qubit].tolist())) == 1 and not reflected[rows, qubit].all():
                flip[rows, qubit] = False
    return np.where(flip[..., None], kets[..., ::-1].conj() * [-1, 1], kets)


def kwiat_json(data: Dataset) -> str:
    """One-detector records, one for each projection, with the exposure as relative intensity.

    The format cannot tell rates from counts, name the unit of exposure, or state the source's
    intensity fluctuations. An entry "rhoscope", which their package ignores, does.
    """
    measurement, n = data.measurement, len(data.measurement.sites)
    operators = np.concatenate(
        [site.operators.reshape(-1, site.dim**2) for site in measurement.sites], axis=None
    )
    projective = set(measurement.dims) == {2} and np.allclose(
        np.linalg.eigvalsh(operators.reshape(-1, 2, 2)), [0, 1], atol=1e-7
    )
    if not projective or n > 8 or data.background is not None or measurement.response is not None:
        raise RhoscopeError(
            "Kwiat JSON holds projections on up to 8 qubits, and would lose these data's "
            "background, crosstalk or other POVM elements. Save them as .npz."
        )
    states: dict[str, list[str]] = {}

    def name(operator: Array) -> str:
        ket = operator[:, np.argmax(operator.diagonal().real > 0.01)]
        ket = ket / np.linalg.norm(ket)
        near = np.flatnonzero(np.abs(PAULI_KETS.reshape(6, 2).conj() @ ket) > 1 - 1e-12)
        label = PROJECTOR_LABELS[near[0]] if near.size else f"S{len(states) + 1}"
        states.setdefault(label, [str(complex(entry)).strip("()") for entry in ket])
        return label

    names = [
        [[name(operator) for operator in basis] for basis in site.operators]
        for site in measurement.sites
    ]
    exposures, unit = data.exposures, data.exposure.unit
    if data.model == "multinomial":
        exposures, unit = np.broadcast_to(data.totals[:, None], measurement.shape), EVENTS
    weights = exposures / exposures.max()
    ours = {"rates": data.rates, "exposure": float(exposures.max()), "unit": unit}
    if data.scatter and measurement.outcomes > 1:
        raise RhoscopeError(
            "Kwiat JSON has a record for each outcome, and would lose the fact that those of one "
            "setting share the source's intensity fluctuations. Save the data as .npz."
        )
    ours |= {"scatter": data.scatter} if data.scatter else {}
    even, records = np.ptp(weights[weights > 0]) < 1e-12, []
    for setting, counts, shares in zip(
        measurement.settings, data.table.tolist(), weights.tolist(), strict=True
    ):
        choices = [site[basis] for site, basis in zip(names, setting, strict=True)]
        for projection, count, exposure in zip(product(*choices), counts, shares, strict=True):
            if exposure > 0:
                record = {
                    "basis": projection,
                    "counts": [0] * (2**n - 2) + [count],
                    "integration_time": 1,
                }
                records.append(record if even else {**record, "relative_intensity": exposure})
    header = {"n_qubits": n, "n_detectors_per_qubit": 1, "n_measurements_per_qubit": len(states)}
    return json.dumps(
        {
            **header,
            "coincidence_window": [0],
            "measurement_states": states,
            "data": records,
            "rhoscope": ours,
        }
    )


KWIAT_JSON = Reader(
    "kwiat json",
    _is_kwiat_json,
    read_kwiat_json,
    form="value",
    options=(*KWIAT_OPTIONS, "right_circular"),
)
