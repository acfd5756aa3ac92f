"""The Bures metric, whose quadratic form is the infidelity of a small error."""

import numpy as np

from rhoscope.core.numerics.arrays import Array, dagger
from rhoscope.core.povm.measurement import Measurement


def bures_metric(measurement: Measurement, rho: Array) -> Array:
    """At a full-rank state, in the measurement's coordinates less that of the trace."""
    values, vectors = np.linalg.eigh(rho)
    basis = measurement.coordinates.matrix(np.eye(len(rho) ** 2)[1:])
    scaled = dagger(vectors) @ basis @ vectors / np.sqrt(2 * np.add.outer(values, values))
    rows = scaled.reshape(len(basis), -1).view(float)
    return rows @ rows.T
