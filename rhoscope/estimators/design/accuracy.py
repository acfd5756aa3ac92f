"""How far the fit is likely to be from the true state."""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.metrics import fidelity
from rhoscope.estimators.likelihood_region import likelihood_region
from rhoscope.estimators.point.mle import REPLICATE_NATS, maximise

_REPLICATES, _QUANTILE = 20, 0.9


def estimated_infidelity(data: Dataset) -> float:
    """An infidelity of the MLE to the true state that nine repeats in ten would stay under.

    Bootstrap replicates are simulated from the fit and from the most mixed state of the likelihood
    region, since weak noise that has not been resolved costs most. The worse of the two counts.
    """
    if data.determined != data.measurement.dim**2:
        return 1.0
    rng = np.random.default_rng(0)
    mle = maximise(data, data.table[None], tolerance=REPLICATE_NATS).rho[0]
    errors = []
    for truth in (mle, likelihood_region(data, mle, rng).most_mixed):
        replicates = maximise(
            data, data.simulate(truth, _REPLICATES, seed=rng), tolerance=REPLICATE_NATS
        ).rho
        errors.append(np.quantile(1 - fidelity(replicates, truth), _QUANTILE))
    return float(max(errors))
