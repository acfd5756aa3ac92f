"""Certified maximum likelihood over CPTP maps, by the L-BFGS optimiser that fits states.

Any positive sigma gives a channel J = (S x I) sigma (S x I), with S = T^(-1/2) and T = tr_out
sigma. The optimiser minimises

    f(sigma) = tr T - log det(T) / d - sum_k (n_k / N) log tr(J M_k),

whose first terms only fix T = I / d, on which J does not depend.

The certificate: let G = sum_k n_k M_k / (N p_k), and take any Y > 0. If t is the largest eigenvalue
of (Y^(-1/2) x I) G (Y^(-1/2) x I), then tr(G J') <= t tr Y for every channel J'. By Jensen's
inequality no channel's log-likelihood exceeds that of J by more than N log(t tr Y). With Y the
Hermitian part of tr_out(G J), that is zero at the maximum.
"""

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.data.exposure import SHOTS
from rhoscope.core.numerics.arrays import Array, dagger, from_spectrum, trace
from rhoscope.estimators.channels.choi import (
    add_on_input,
    inverse_sqrt,
    on_input,
    partial_trace,
    sandwiched,
    trace_preserving,
)
from rhoscope.estimators.likelihood import Likelihood
from rhoscope.estimators.point.lbfgs import minimise
from rhoscope.estimators.point.linear import least_squares
from rhoscope.estimators.point.mle import (
    MOST_STEPS,
    Maxima,
    goal_in_nats,
    in_batches,
    initial_factor,
    maximise,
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
        total, gradient = self.log_terms(on_input(scale, dagger(half)))
        # The part of the gradient that comes from the change of S, in the eigenbasis of T.
        moved = dagger(vectors) @ _traced_product(gradient, dagger(half), self.size) @ vectors
        kernel = -1 / (
            roots[:, :, None] * roots[:, None, :] * (roots[:, :, None] + roots[:, None, :])
        )
        inner = kernel * (moved + dagger(moved)) + np.eye(self.size) / (self.size * values[:, None])
        r_operator = add_on_input(sandwiched(scale, gradient), vectors @ inner @ dagger(vectors))
        return values.sum(axis=1) - np.log(values).mean(axis=1) - total, r_operator

    def gap(self, sigma: Array, r_operator: Array) -> Array:
        choi = trace_preserving(sigma, self.size)
        gradient = self.log_terms(choi)[1]
        dual = _traced_product(gradient, choi, self.size)
        values, vectors = np.linalg.eigh((dual + dagger(dual)) / 2)
        values = np.maximum(values, 1e-12)
        largest = np.linalg.eigvalsh(sandwiched(from_spectrum(values**-0.5, vectors), gradient))[
            :, -1
        ]
        return self.totals * np.maximum(np.log(largest * values.sum(axis=1)), 0)


def mle_cptp(data: Dataset, tables: Array, tolerance: float | None = None) -> Maxima:
    """`rho` holds Choi matrices, which may lose trace for Poisson counts: see `lossy_choi`."""
    if data.model == "poisson":
        maxima = maximise(data, tables, tolerance=tolerance)
        choi, flux = lossy_choi(data, maxima.rho * maxima.flux[:, None, None])
        return maxima._replace(rho=choi, flux=flux)
    return in_batches(data, len(tables), lambda rows: _fitted(data, tables[rows], tolerance))


def _fitted(data: Dataset, tables: Array, tolerance: float | None) -> Maxima:
    likelihood = _ChannelLikelihood(data, tables)
    guess = least_squares(data, tables, iterations=_GUESS_STEPS)
    factor = initial_factor(guess / np.maximum(trace(guess), 1e-300)[:, None, None])
    size = likelihood.size
    factor = on_input(inverse_sqrt(size * partial_trace(factor @ dagger(factor), size)), factor)
    goal = goal_in_nats(data, likelihood.totals, tolerance)
    sigma, gap = minimise(likelihood, factor, goal, MOST_STEPS)
    return Maxima(trace_preserving(sigma, size), np.ones(len(gap)), gap, gap <= goal)


def input_shots_known(data: Dataset) -> bool:
    return data.exposure.unit == SHOTS


def lossy_choi(data: Dataset, unnormalised: Array) -> tuple[Array, Array]:
    """Matrices that give the mean counts, as a Choi matrix times a flux.

    The flux is the number of shots sent, if that is known. Otherwise, or if noise would let some
    input pass with a probability above 1, it is the least with which no input does.
    """
    best = np.linalg.eigvalsh(partial_trace(unnormalised, input_size(data)))[..., -1]
    flux = np.maximum(best, data.exposure.scale if input_shots_known(data) else 1e-300)
    return unnormalised / flux[..., None, None], flux
