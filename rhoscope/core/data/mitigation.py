"""What is known of the two assumptions of a readout calibration.

It assumes that each qubit started in 0, and that qubits are misread independently. If either fails,
the correction is too large, by a factor that grows exponentially with the number of qubits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array

TYPICAL_INIT_ERROR = 0.002
"""IBM's Heron devices are reported to have about this much."""
JOINT_ALPHA = 0.005
"""How often independent readouts show a joint error, at most."""


@dataclass(frozen=True)
class InitError:
    """The probability that each calibrated qubit starts in 1, qubit 0 first.

    Its `source` is the user ("stated"), the device's "calibration", or a "model" that has none.
    """

    errors: tuple[float, ...]
    source: Literal["stated", "calibration", "model"]

    def __post_init__(self) -> None:
        object.__setattr__(self, "errors", tuple(map(float, self.errors)))

    @classmethod
    def stated(cls, error: Any, qubits: int) -> InitError:
        return cls((checked_init_error(error),) * qubits, "stated")

    @property
    def by_site(self) -> Array:
        return np.array(self.errors[::-1])


def checked_init_error(error: Any) -> float:
    if isinstance(error, bool) or not (isinstance(error, Real) and 0 <= float(error) < 0.25):
        raise RhoscopeError(
            f"The initialisation error is {error!r}. Give a probability under 0.25, such as 0.002."
        )
    return float(error)


class JointError(NamedTuple):
    """Two qubits that the calibration misread together, by this `probability` more than by chance.

    The `p_value` is corrected for the number of pairs.
    """

    p_value: float
    probability: float
    first: int
    second: int

    def within(self, qubits: Sequence[int]) -> JointError | None:
        """As in the marginal of these qubits; None unless it has both."""
        if self.first not in qubits or self.second not in qubits:
            return None
        first, second = sorted(list(qubits).index(qubit) for qubit in self[2:])
        return self._replace(first=first, second=second)


def joint_errors(prepared: Array, recorded: Array, counts: Array) -> tuple[JointError, ...]:
    """The significant ones, from rows of bits (qubit 0 on the right) and their counts.

    Given each qubit's errors in each preparation, the number that two share is hypergeometric. A
    Poisson variable of the same mean has the heavier upper tail, so it gives a valid p-value.
    """
    from scipy.special import pdtrc

    width = recorded.shape[1]
    seen, expected = np.zeros((2, width, width))
    _, preparations = np.unique(np.packbits(prepared, axis=1), axis=0, return_inverse=True)
    for rows in (preparations.ravel() == each for each in range(preparations.max() + 1)):
        wrong = (recorded[rows] != prepared[rows])[:, ::-1].astype(float)
        singles = counts[rows] @ wrong
        seen += (wrong.T * counts[rows]) @ wrong
        expected += np.outer(singles, singles) / max(counts[rows].sum(), 1)
    first, second = np.triu_indices(width, 1)
    seen, expected = seen[first, second], expected[first, second]
    p_values = len(first) * np.where(seen > expected, pdtrc(np.maximum(seen - 1, 0), expected), 1)
    return tuple(
        sorted(
            JointError(
                float(p_values[pair]),
                float((seen[pair] - expected[pair]) / counts.sum()),
                int(first[pair]),
                int(second[pair]),
            )
            for pair in np.flatnonzero(p_values <= JOINT_ALPHA)
        )
    )


def joint_error_reason(errors: Sequence[JointError]) -> str:
    worst = max(errors, key=lambda error: error.probability)
    others = f" (and so were {len(errors) - 1} more pairs)" if len(errors) > 1 else ""
    return (
        f"qubits {worst.first} and {worst.second} were misread together in "
        f"{100 * worst.probability:.2g} % of the calibration's shots{others}. The correction takes "
        "errors to be independent, so it makes correlations and fidelities too high"
    )
