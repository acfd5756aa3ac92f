"""What a backend says of itself at one moment. Unlike a live backend, it can be pickled."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC
from typing import Any

from qiskit.transpiler import Target

from rhoscope.emulation.couplers import Pair, dead_couplers
from rhoscope.emulation.noise.calibration import Calibration

REPETITION_DELAY = 250e-6
"""Seconds between shots where a backend does not say; that of most IBM devices."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`date` is that of the calibration, if it has one."""

    target: Target
    calibration: Calibration
    dead: set[Pair]
    coordinates: list[list[float]] | None
    repetition_delay: float
    date: str | None

    @classmethod
    def of(cls, backend: Any) -> Snapshot:
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        properties = backend.properties() if hasattr(backend, "properties") else None
        delay = getattr(configuration, "default_rep_delay", None)
        date = getattr(properties, "last_update_date", None)
        return cls(
            backend.target,
            Calibration.of(backend.target, properties),
            dead_couplers(backend),
            getattr(configuration, "coords", None),
            delay or getattr(backend, "default_rep_delay", REPETITION_DELAY),
            date and f"{date.astimezone(UTC):%Y-%m-%dT%H:%MZ}",
        )
