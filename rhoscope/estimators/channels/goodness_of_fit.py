"""Whether any process fits the counts."""

import math

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import TooLargeError
from rhoscope.core.numerics.arrays import Array, trace
from rhoscope.core.support.progress import track
from rhoscope.estimators.channels.estimate import MOST_LIKELIHOOD_QUBITS, REFITS
from rhoscope.estimators.channels.mle import mle_cptp
from rhoscope.estimators.checks.result import GoodnessOfFit, Test
from rhoscope.estimators.checks.whole_state import residuals
from rhoscope.estimators.likelihood import deviance_terms
from rhoscope.estimators.point.mle import REPLICATE_NATS

_UNSEEN_COUNTS = 3.0


def _deviances(data: Dataset, tables: Array) -> tuple[Array, Array]:
    """Each table's deviance from its own likeliest channel, and the mean counts of that."""
    found = mle_cptp(data, tables, max(0.02, data.measurement.dim**2 / 4096))
    chances = np.maximum(data.measurement.forward(found.rho), 0)
    if data.model == "multinomial":
        means = chances * tables.sum(axis=2, keepdims=True)
    else:
        means = chances * found.flux[:, None, None] + (
            0 if data.background is None else data.background
        )
    return deviance_terms(tables, means).sum(axis=(1, 2)), means


def process_goodness_of_fit(data: Dataset) -> GoodnessOfFit:
    """The deviance, against a gamma law with the mean and spread of simulated clean experiments."""
    from scipy.special import gammaincc, stdtr

    if data.inputs > MOST_LIKELIHOOD_QUBITS:
        raise TooLargeError(
            f"The test needs the MLE, which stops at {MOST_LIKELIHOOD_QUBITS} qubits."
        )
    (deviance,), (means,) = _deviances(data, data.table[None])
    truth, count = (
        mle_cptp(data, data.table[None], REPLICATE_NATS).rho[0],
        REFITS[data.inputs],
    )
    # A fit has fewer rare outcomes than the truth, so it gets the noise that could have gone
    # unseen.
    unseen = min(1.0, _UNSEEN_COUNTS * len(truth) ** 0.5 / data.totals.sum())
    truth = (1 - unseen) * truth + unseen * trace(truth) * np.eye(len(truth)) / len(truth)
    with track("Simulating clean experiments"):
        clean = _deviances(data, data.simulate(truth, count, seed=0))[0]
    usual, spread = max(float(clean.mean()), 1e-3), max(float(clean.std(ddof=1)), 0.5)
    score = (deviance - usual) / (spread * math.sqrt(1 + 1 / count))
    p_value = float(
        max(
            gammaincc((usual / spread) ** 2, deviance * usual / spread**2), stdtr(count - 1, -score)
        )
    )
    cause = f"no process fits the counts (deviance {deviance:.1f} where {usual:.1f} is usual)"
    if data.model == "multinomial":
        cause += (
            "; suspect drift, wrong inputs or bases, or losses that depend on the input (--lossy)"
        )
    unseen_errors = (
        "A fixed error of the inputs or the analysers can look like part of the process.",
    )
    tests = {"likelihood_ratio": Test(float(deviance), p_value)}
    return GoodnessOfFit(
        p_value, tests, cause, unseen_errors, residuals(data, means), None, (usual, spread)
    )
