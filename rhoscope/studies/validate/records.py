"""The results of `validate`."""

from dataclasses import dataclass

from rhoscope.core.support.display import first_few, html_card
from rhoscope.core.support.records import Record

ALPHA = 0.01
"""How often a backend that is exactly its model fails, and how often a check cries wolf."""


class Fidelities(Record):
    """To the ideal state, on each of the three; for marginals, of the worst."""

    backend: float
    model: float
    ideal: float


class Agreement(Record):
    """One protocol's counts against the model's probabilities, and the verdict of its check."""

    state: str
    settings: int
    shots: int
    fidelity: Fidelities
    p_value: float
    z_score: float
    systematic_error: bool
    agrees: bool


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


@dataclass(frozen=True)
class Validation:
    """The result of `validate`. Every field is plain JSON.

    Attributes:
        passed: Whether the backend's counts agree with its noise model in every protocol.
        protocols: Name -> state, fidelities, the agreement's p-value, and the check's verdict.
        worst_qubits: Physical qubits by readout error, worst first.
        worst_pairs: Physical pairs by the fidelity of their marginal, worst first.
    """

    backend: str
    passed: bool
    p_value: float
    shots: int
    seed: int
    protocols: dict[str, Agreement]
    not_applicable: dict[str, str]
    worst_qubits: list[QubitReadout]
    worst_pairs: list[PairFidelity]

    def __post_init__(self) -> None:
        # A saved validation comes back as plain dicts.
        results = {
            name: Agreement.of({**found, "fidelity": Fidelities.of(found["fidelity"])})
            for name, found in self.protocols.items()
        }
        object.__setattr__(self, "protocols", results)
        object.__setattr__(self, "worst_qubits", list(map(QubitReadout.of, self.worst_qubits)))
        object.__setattr__(self, "worst_pairs", list(map(PairFidelity.of, self.worst_pairs)))

    @property
    def verdict(self) -> str:
        if self.passed:
            return f"Pass: {self.backend} agrees with its noise model (p = {self.p_value:.2g})."
        worst = max(self.protocols, key=lambda name: self.protocols[name].z_score)
        return (
            f"Fail: {self.backend} differs from its noise model (p <= {self.p_value:.2g}), "
            f"most in {worst}."
        )

    def table(self) -> tuple[list[str], list[list[str]]]:
        header = ["Protocol", "State", "Backend", "Model", "Ideal", "Agree (p)", "Systematic"]
        rows = [
            [
                name,
                found.state,
                *(f"{found.fidelity[side]:.4f}" for side in ("backend", "model", "ideal")),
                f"{'yes' if found.agrees else 'NO'} ({found.p_value:.2g})",
                "YES" if found.systematic_error else "no",
            ]
            for name, found in self.protocols.items()
        ]
        return header, rows

    def _repr_html_(self) -> str:
        return html_card(self.verdict, *self.table())


@dataclass(frozen=True)
class DeviceValidation(Validation):
    """The result of `validate` on a whole device. It has every qubit and coupler, and no protocol.

    Attributes:
        departures: Each significant one in words, the most significant first.
        dead_couplers: Those that the calibration gives up, which were not measured.
        coordinates: Where to draw each qubit.
    """

    departures: list[str]
    dead_couplers: list[list[int]]
    coordinates: list[list[float]]
    total_shots: int

    @property
    def verdict(self) -> str:
        if self.passed:
            return (
                f"Pass: all {len(self.worst_pairs)} working couplers of {self.backend}, and their "
                f"readout, agree with its noise model (p = {self.p_value:.2g})."
            )
        named = ["-".join(map(str, pair.qubits)) for pair in self.worst_pairs if pair.departs]
        named += [f"the readout of {found.qubit}" for found in self.worst_qubits if found.departs]
        return (
            f"Fail: {self.backend} differs from its noise model "
            f"(p <= {max(self.p_value, 1e-12):.2g}) at {first_few(named, 12)}."
        )

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A row for each coupler: those that depart, then the worst."""
        rows = [
            [
                "-".join(map(str, pair.qubits)),
                f"{pair.fidelity:.4f}",
                "{:.4f} to {:.4f}".format(*pair.interval or ()),
                f"{pair.model:.4f}",
                "YES" if pair.departs else "no",
            ]
            for pair in sorted(self.worst_pairs, key=lambda pair: not pair.departs)
        ]
        return ["Coupler", "Fidelity", "95 % interval", "Model", "Departs"], rows
