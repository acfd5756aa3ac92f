"""A state of a few qubits as the mean of every Pauli string: an MPO, multiplied out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rhoscope.core.numerics.arrays import Array
from rhoscope.core.numerics.coordinates import coordinates
from rhoscope.mpo.channels import Observer, Step


@dataclass(frozen=True, eq=False)
class DenseState:
    """`means` has an axis over I, X, Y, Z for each qubit, qubit 0 first."""

    means: Array

    def overlap(self, other: DenseState) -> float:
        """tr(rho sigma), the fidelity if either is pure."""
        return float(np.sum(self.means * other.means)) / 2**self.means.ndim

    def marginals(self, subsets: Sequence[Sequence[int]]) -> Array:
        """The density matrix of each equally sized subset; its qubit j is ``subset[j]``."""
        size = len(subsets[0])
        means = np.array([_reduced(self.means, subset[::-1]).ravel() for subset in subsets])
        return coordinates((2,) * size).matrix(means / np.sqrt(2**size))


def _reduced(means: Array, axes: Sequence[int]) -> Array:
    kept = means[tuple(slice(None) if axis in axes else 0 for axis in range(means.ndim))]
    return kept.transpose(np.argsort(np.argsort(axes)))


def evolved_densely(
    steps: Sequence[Step], measured: Sequence[int], *, observe: Observer | None = None
) -> DenseState:
    """As `evolved`, but exactly, in 4^n numbers."""
    order = sorted({*measured, *(qubit for step in steps for qubit in step.qubits)})
    means = reduce(np.multiply.outer, [np.array([1.0, 0, 0, 1])] * len(order))
    for step in steps:
        places = [order.index(qubit) for qubit in step.qubits]
        flat = np.moveaxis(means, places, range(len(places))).reshape(len(step.matrix), -1)
        if observe is not None:
            observe(step, flat @ flat.T)
        means = (step.matrix @ flat).reshape(means.shape)
        order = [*step.qubits, *(qubit for qubit in order if qubit not in step.qubits)]
    return DenseState(_reduced(means, [order.index(qubit) for qubit in measured]))
