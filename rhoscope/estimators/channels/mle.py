"""Certified maximum likelihood over channels, by the descent that fits states.

Any positive sigma gives a channel J = (S x I) sigma (S x I), with S = T^(-1/2) and T = tr_out
sigma. The descent minimises

    f(sigma) = tr T - log det(T) / d - sum_k (n_k / N) log tr(J M_k),

whose first terms only fix T = I / d, on which J does not depend.

The certificate: let G = sum_k n_k M_k / (N p_k), and take any Y > 0. If t is the largest eigenvalue
of (Y^(-1/2) x I) G (Y^(-1/2) x I), then tr(G J') <= t tr Y for every channel J'. By Jensen's
inequality no channel is likelier than J by more than N log(t tr Y). With Y the Hermitian part of
tr_out(G J), that is zero at the maximum.
"""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.exposure import SHOTS
from rhoscope.core.numerics.arrays import Array, dagger, from_spectrum, trace
from rhoscope.estimators.channels.choi import (
    add_on_input,
    inverse_root,
    on_input,
    partial_trace,
    sandwiched,
    trace_preserving,
)
from rhoscope.estimators.likelihood import Likelihood
from rhoscope.estimators.point.lbfgs import descend
from rhoscope.estimators.point.linear import least_squares
from rhoscope.estimators.point.mle import (
    MOST_STEPS,
    Maxima,
    goal_in_nats,
    in_batches,
    maximise,
    starting_root,
)

_GUESS_STEPS = 30
"""Conjugate-gradient steps for the start."""


def input_size(data: Dataset) -> int:
    return int(np.prod(data.measurement.dims[: data.inputs]))


def _traced_product(left: Array, right: Array, size: int) -> Array:
    """tr_out(left right), where `right` is Hermitian; without forming the product."""
    rows = (*left.shape[:-2], size, -1)
    return left.reshape(rows) @ dagger(right.reshape(rows))


class _ChannelLikelihood(Likelihood):
    def __init__(self, data: Dataset, tables: Array) -> None:
        super().__init__(data, tables)
        self.size = input_size(data)

    def evaluate(self, sigma: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(partial_trace(sigma, self.size).astype(complex))
        values = np.maximum(values, 1e-30)
        roots = np.sqrt(values)
        scale = from_spectrum(1 / roots, vectors)
        half = on_input(scale, sigma)
        total, slope = self.log_terms(on_input(scale, dagger(half)))
        # The part of the gradient that comes from the change of S, in the eigenbasis of T.
        moved = dagger(vectors) @ _traced_product(slope, dagger(half), self.size) @ vectors
        kernel = -1 / (
            roots[:, :, None] * roots[:, None, :] * (roots[:, :, None] + roots[:, None, :])
        )
        inner = kernel * (moved + dagger(moved)) + np.eye(self.size) / (self.size * values[:, None])
        pull = add_on_input(sandwiched(scale, slope), vectors @ inner @ dagger(vectors))
        return values.sum(axis=1) - np.log(values).mean(axis=1) - total, pull

    def gap(self, sigma: Array, pull: Array) -> Array:
        choi = trace_preserving(sigma, self.size)
        slope = self.log_terms(choi)[1]
        dual = _traced_product(slope, choi, self.size)
        values, vectors = np.linalg.eigh((dual + dagger(dual)) / 2)
        values = np.maximum(values, 1e-12)
        largest = np.linalg.eigvalsh(sandwiched(from_spectrum(values**-0.5, vectors), slope))[:, -1]
        return self.totals * np.maximum(np.log(largest * values.sum(axis=1)), 0)


def mle_cptp(data: Dataset, tables: Array, tolerance: float | None = None) -> Maxima:
    """`rho` holds Choi matrices. Those of Poisson counts may lose shots: see `lossy_choi`."""
    if data.model == "poisson":
        found = maximise(data, tables, tolerance=tolerance)
        choi, flux = lossy_choi(data, found.rho * found.flux[:, None, None])
        return found._replace(rho=choi, flux=flux)
    return in_batches(data, len(tables), lambda rows: _fitted(data, tables[rows], tolerance))


def _fitted(data: Dataset, tables: Array, tolerance: float | None) -> Maxima:
    likelihood = _ChannelLikelihood(data, tables)
    guess = least_squares(data, tables, iterations=_GUESS_STEPS)
    root = starting_root(guess / np.maximum(trace(guess), 1e-300)[:, None, None])
    size = likelihood.size
    root = on_input(inverse_root(size * partial_trace(root @ dagger(root), size)), root)
    goal = goal_in_nats(data, likelihood.totals, tolerance)
    sigma, gap = descend(likelihood, root, goal, MOST_STEPS)
    return Maxima(trace_preserving(sigma, size), np.ones(len(gap)), gap, gap <= goal)


def knows_what_was_sent(data: Dataset) -> bool:
    return data.exposure.unit == SHOTS


def lossy_choi(data: Dataset, bright: Array) -> tuple[Array, Array]:
    """Matrices that give the mean counts, as a Choi matrix times a flux.

    The flux is the number of shots sent, if that is known. Otherwise, or if noise would let some
    input pass more than always, it is the least with which no input does.
    """
    best = np.linalg.eigvalsh(partial_trace(bright, input_size(data)))[..., -1]
    flux = np.maximum(best, data.exposure.scale if knows_what_was_sent(data) else 1e-300)
    return bright / flux[..., None, None], flux
