"""The classical-shadow estimate (Huang, Kueng and Preskill, Nature Physics 16, 1050)."""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import Kronecker
from rhoscope.core.povm.pauli import all_pauli_settings, is_ideal_pauli, pauli_measurement


def require_uniform_pauli(data: Dataset) -> None:
    measurement = data.measurement
    even = len(measurement) == measurement.combinations and np.ptp(data.totals) == 0
    if not is_ideal_pauli(measurement) or not (even or data.selection == "random"):
        raise RhoscopeError(
            "The shadow estimator needs uniformly chosen Pauli settings without readout "
            "correction. Use mle."
        )


def shadow_states(data: Dataset, tables: Array) -> Array:
    """The mean over shots of the product of 3 |outcome><outcome| - I on each qubit.

    Unbiased only if every shot's setting was drawn uniformly, or all settings got equal shots.
    """
    measurement = data.measurement
    require_uniform_pauli(data)
    summed = measurement.map.adjoint(measurement.map.flatten(tables.astype(float)))
    inverse = Kronecker([np.diag([1.0, 3, 3, 3])] * len(measurement.sites))
    return measurement.coordinates.matrix(inverse(summed) / tables.sum(axis=(1, 2))[:, None])


def shadow_replicates(data: Dataset, rho: Array, count: int, rng: np.random.Generator) -> Array:
    """Bootstrap replicates of the experiment on `rho`, with the settings drawn again too.

    Which settings came up moves this estimate far more than their shot noise does.
    """
    if data.selection != "random":
        return shadow_states(data, data.simulate(rho, count, seed=rng))
    every = pauli_measurement(all_pauli_settings(len(data.measurement.sites)))
    probabilities = np.maximum(every.forward(rho), 0)
    draws = max(1, round(data.totals.sum() / data.shots_per_draw))
    repeats = rng.multinomial(draws, np.full(len(every), 1 / len(every)), count)
    shots = repeats * max(1, round(data.shots_per_draw))
    tables = rng.multinomial(shots, probabilities / probabilities.sum(axis=1, keepdims=True))
    return shadow_states(Dataset(every, tables[0], selection="random"), tables)
