"""The parts of a `Validation`. Each is a dict too, with the keys that ``--json`` prints."""

from rhoscope.core.support.records import Record

ALPHA = 0.01
"""How often a backend that is exactly its model fails, and the false-alarm rate of its checks."""


class Fidelities(Record):
    """To the ideal state, on each of the three; for marginals, of the worst."""

    backend: float
    model: float
    ideal: float


class Agreement(Record):
    """One protocol's counts against the model's probabilities, and the verdict of its check.

    `total_variation` is the mean distance between a circuit's frequencies and the model's
    probabilities, and `shot_noise` what that would be if the backend were the model.
    """

    state: str
    settings: int
    shots: int
    fidelity: Fidelities
    p_value: float
    z_score: float
    systematic_error: bool
    agrees: bool
    total_variation: float | None = None
    shot_noise: float | None = None
    physical_qubits: list[int] | None = None


class QubitReadout(Record):
    """A physical qubit's mean readout error, as measured and in the model."""

    qubit: int
    readout_error: float
    model: float
    departs: bool = False


class PairFidelity(Record):
    """The fidelity of a physical pair's marginal, as measured and in the model."""

    qubits: list[int]
    fidelity: float
    model: float
    interval: list[float] | None = None
    departs: bool = False
