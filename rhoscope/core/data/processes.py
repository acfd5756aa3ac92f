"""The measurement of a process: states go in, and what comes out is measured.

With Qiskit's Choi matrix J, whose input is the left factor, the probability of the POVM element E
after the input rho is tr(J (rho^T x E)). So an input is a site whose one operator is rho^T.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.exposure import SHOTS, as_weights
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import projector_measurement

INPUT_LABELS = {4: "HVDR", 6: "HVDARL"}


def is_process(data: Dataset) -> bool:
    return data.inputs > 0


def as_inputs(states: Measurement) -> Measurement:
    """The input sites, from a measurement whose one operator per setting is the input state."""
    sites = tuple(Site(site.names, site.operators.conj()) for site in states.sites)
    return Measurement(sites, states.settings)


def labelled_inputs(labels: Sequence[str]) -> Measurement:
    return as_inputs(projector_measurement(labels))


def with_inputs(data: Dataset, inputs: Measurement) -> Dataset:
    """The counts as those of a process. Row s of `inputs` was sent in for setting s."""
    outputs = data.measurement
    settings = np.hstack([inputs.settings, outputs.settings])
    joined = replace(outputs, sites=inputs.sites + outputs.sites, settings=settings)
    return replace(data, measurement=joined, inputs=len(inputs.sites))


def with_loss(data: Dataset, sent: Array) -> Dataset:
    """Multinomial counts as what was left of `sent` shots in each setting, the rest being lost."""
    weights, exposure = as_weights(np.asarray(sent, float)[:, None], SHOTS)
    measurement = replace(data.measurement, weights=weights)
    return replace(data, measurement=measurement, model="poisson", exposure=exposure)
