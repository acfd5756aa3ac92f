"""A protocol, two estimators and a reader, written as a user would write them."""

from dataclasses import dataclass

import numpy as np

import rhoscope as rs


@rs.register_protocol
@dataclass(frozen=True)
class ZFirst(rs.Protocol):
    """The populations, then every other setting: two rounds, so that a run can be interrupted."""

    boost: int = rs.option("how many times the shots go to the populations.", default=1)
    name = "z-first"

    def next_round(self, qubits, data=None):
        if data is None:
            first = rs.pauli_round(["Z" * qubits])
            return rs.LocalRound(
                first.labels, first.rotations, first.choices, first.collect, np.array([self.boost])
            )
        return rs.Pauli().next_round(qubits, data)

    @classmethod
    def describe_data(cls, summary, data):
        summary.values["population_shots"] = shots = int(data.totals[0])
        summary.facts.append(("Shots on populations", str(shots)))


def overshoot(data, tables):
    """The maximum-likelihood state, stretched until it is unphysical."""
    dim = data.measurement.dim
    exact = [rs.fit(rs.Dataset(data.measurement, table), "mle").rho for table in tables]
    return 1.3 * np.array(exact) - 0.3 * np.eye(dim) / dim


@dataclass(frozen=True)
class Blur:
    weight: float = rs.option("how much white noise to add.", flag="--white", default=0.5)


def blurred(data, options):
    dim, weight = data.measurement.dim, options.choices.weight
    return rs.Estimate((1 - weight) * rs.fit(data).rho + weight * np.eye(dim) / dim, "blur", data)


rs.register_estimator(rs.Estimator("overshoot", overshoot))
rs.register_estimator(rs.Estimator("blur", fit=blurred, choices=Blur, physical=True))


@dataclass(frozen=True)
class Counter:
    prescale: int = rs.option("the counter kept one event in this many.", default=1)


def read_counter(content, options):
    table = np.frombuffer(content[4:], "<u2").reshape(3, 2)
    return rs.load(table.astype(int) * options.choices.prescale)


rs.register_reader(
    rs.Reader(
        "counter",
        lambda content: content.startswith(b"CNT\0"),
        read_counter,
        form="bytes",
        choices=Counter,
    )
)
