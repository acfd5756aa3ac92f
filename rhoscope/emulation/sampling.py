"""Drawing counts from a known state: the fast path of the simulators."""

from collections.abc import Sequence

import numpy as np

from rhoscope.core.errors import require_memory
from rhoscope.core.metrics import density_matrix
from rhoscope.core.numerics.arrays import Array, sealed
from rhoscope.core.povm.measurement import Measurement, Site
from rhoscope.core.povm.pauli import projectors
from rhoscope.emulation.device import Request


def probabilities(state: Array, operators: Sequence[Array], choices: Array) -> Array:
    """The (settings, outcomes) table, given each qubit's (choices, 2, 2, 2) POVM elements."""
    sites = tuple(Site(tuple(map(str, range(len(local)))), local) for local in operators)
    return Measurement(sites, choices).forward(density_matrix(state))


def ideal_probabilities(state: Array, rotations: Sequence[Array], choices: Array) -> Array:
    """The (settings, outcomes) table of noiseless rotations, each followed by Z."""
    if state.ndim == 2 or 8 * len(choices) > len(state):
        return probabilities(state, [projectors(local.conj()) for local in rotations], choices)
    kets = state[None]
    for local, chosen in zip(rotations, choices.T, strict=True):
        kets = kets.reshape(len(kets), 2, -1).swapaxes(1, 2) @ local[chosen].swapaxes(1, 2)
    return np.abs(kets.reshape(len(choices), -1)) ** 2


def ideal_table(request: Request) -> Array:
    """The (settings, outcomes) table of a whole round on a noiseless device."""
    tables = []
    for preparation, rotations, choices in request.parts():
        size = 2 ** len(preparation.qubits)
        require_memory(48 * len(choices) * size, "A table of every outcome", "Use the aer backend.")
        state = np.eye(1, size, dtype=complex)[0] if request.blank else preparation.ideal
        tables.append(ideal_probabilities(state, rotations, choices))
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def draw(table: Array, shots: Array, rng: np.random.Generator) -> Array:
    """Multinomial counts for each row of probabilities."""
    table = np.maximum(table, 0)
    table /= table.sum(axis=-1, keepdims=True)
    return sealed(rng.multinomial(shots, table))
