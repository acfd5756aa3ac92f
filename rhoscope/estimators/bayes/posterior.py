"""Posterior densities of a state, in the coordinates that suit each prior and sampler.

Every chart (parametrisation) describes a positive matrix W = t rho. For Poisson data the flux is t
times the maximum-likelihood flux, with t ~ N(1, 0.1^2) as in Lu et al.; for multinomial data t has
no effect.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from rhoscope.core.data.dataset import Dataset
from rhoscope.core.numerics.arrays import Array, dagger, from_spectrum, trace
from rhoscope.estimators.likelihood import Likelihood
from rhoscope.estimators.point.mle import maximise

FLUX_SPREAD = 0.1


class Chart(ABC):
    """Coordinates for one group of chains per count table. `rank` None is the Bures prior."""

    def __init__(
        self, data: Dataset, tables: Array, rank: int | None, readouts: Array | None = None
    ) -> None:
        self.dim, self.rank = data.measurement.dim, rank
        self._likelihood = Likelihood(data, tables, readouts)
        self._repeated: dict[int, Likelihood] = {}
        maxima = maximise(data, tables, readouts=readouts, tolerance=0.1, iterations=500)
        self.centre, self.flux = maxima.rho, maxima.flux
        self.totals = self._likelihood.totals
        self._gain = (maxima.flux / self.totals)[:, None, None, None]
        values, vectors = np.linalg.eigh(maxima.rho)
        self.basis = vectors[:, None, :, ::-1].copy()
        # Chains start inside the boundary, about as far as the counts leave room for.
        white_noise = np.clip(0.5 * self.dim / np.sqrt(self.totals + 1), 1e-6, 0.3)[:, None]
        self.spectrum = (1 - white_noise) * np.maximum(values[:, ::-1], 0) + white_noise / self.dim

    @abstractmethod
    def start(self, chains: int, rng: np.random.Generator) -> Array:
        """Dispersed initial positions, (groups, chains, parameters)."""

    @abstractmethod
    def matrices(self, positions: Array) -> Array:
        """W at (groups, points, parameters)."""

    def states(self, positions: Array) -> Array:
        matrices = self.matrices(positions)
        return matrices / trace(matrices)[..., None, None]

    def _batch(self, matrices: Array) -> tuple[Likelihood, Array]:
        points = matrices.shape[1]
        if points not in self._repeated:
            rows = np.repeat(np.arange(len(self.totals)), points)
            self._repeated[points] = self._likelihood.subset(rows)
        return self._repeated[points], (self._gain * matrices).reshape(-1, self.dim, self.dim)

    def _expected_total(self, scaled: Array) -> Array:
        return scaled.reshape(len(scaled), -1).view(float) @ self._exposure

    @cached_property
    def _exposure(self) -> Array:
        return self._likelihood.exposure.astype(complex).ravel().view(float)

    def log_likelihood(self, matrices: Array) -> Array:
        likelihood, scaled = self._batch(matrices)
        value = np.vecdot(likelihood.frequencies, np.log(likelihood.means(scaled)))
        return (likelihood.totals * (value - self._expected_total(scaled))).reshape(
            len(matrices), -1
        )

    @property
    def scale(self) -> Array:
        """A rough posterior width of each coordinate, (groups, 1, 1)."""
        return 1 / np.sqrt(self.totals / self.dim + 10 * self.dim**2)[:, None, None]


class CholeskyChart(Chart):
    """W = T T^dagger, with T lower triangular in the eigenbasis of the MLE and its diagonal held
    as a logarithm.

    Unlike the published coordinates these have no redundant directions, so good data give a
    nearly Gaussian posterior. A Ginibre prior of rank r has the density prod_i T_ii^(2 (r - i) - 1)
    (Bartlett); Bures is full rank times prod_ij (lambda_i + lambda_j)^(-1/2).
    """

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        rank = self.rank or self.dim
        size = 2 * self.dim * rank - rank**2
        positions = rng.standard_normal((len(self.totals), chains, size)) * self.scale
        positions[..., :rank] += np.log(self.spectrum[:, None, :rank]) / 2
        return positions

    @cached_property
    def _below(self) -> Array:
        return np.flatnonzero(np.tri(self.dim, self.rank or self.dim, -1))

    def _factor(self, positions: Array) -> Array:
        rank = self.rank or self.dim
        factor = np.zeros((*positions.shape[:-1], self.dim * rank), complex)
        factor[..., : rank**2 : rank + 1] = np.exp(np.minimum(positions[..., :rank], 10))
        factor[..., self._below] = np.ascontiguousarray(positions[..., rank:]).view(complex)
        return self.basis @ factor.reshape(*positions.shape[:-1], self.dim, rank)

    def matrices(self, positions: Array) -> Array:
        factor = self._factor(positions)
        return factor @ dagger(factor)

    def _reweighted(
        self, matrices: Array, value: Array, matrix_gradient: Array
    ) -> tuple[Array, Array]:
        """A log-density and its gradient in W, with what a subclass adds to the prior."""
        return value, matrix_gradient

    def density(self, positions: Array) -> tuple[Array, Array]:
        """The log-posterior and its gradient."""
        rank, factor = self.rank or self.dim, self._factor(positions)
        matrices = factor @ dagger(factor)
        likelihood, scaled = self._batch(matrices)
        value, matrix_gradient = likelihood.log_terms(scaled)
        value = (likelihood.totals * (value - self._expected_total(scaled))).reshape(
            len(factor), -1
        )
        matrix_gradient = (matrix_gradient - likelihood.exposure).reshape(
            matrices.shape
        ) * self.flux[:, None, None, None]
        powers, degree = 2.0 * (rank - np.arange(rank)), float(self.dim * rank)
        value, matrix_gradient = self._reweighted(matrices, value, matrix_gradient)
        if self.rank is None:
            # The terms i = j multiply to det W, which is a power of T's diagonal.
            values, vectors = np.linalg.eigh(matrices)
            values = np.maximum(values, 1e-17 * values[..., -1:] + 1e-300)
            sums = values[..., :, None] + values[..., None, :]
            value -= (np.log(sums).sum(axis=(-2, -1)) - np.log(values).sum(axis=-1)) / 2
            matrix_gradient -= from_spectrum((1 / sums).sum(axis=-1) - 0.5 / values, vectors)
            powers, degree = powers - 1, degree / 2
        # These densities give t the weight t^(degree - 1), which is replaced by its own prior.
        t, logs = trace(matrices), positions[..., :rank]
        value += logs @ powers + (1 - degree) * np.log(t) - (t - 1) ** 2 / (2 * FLUX_SPREAD**2)
        radial = ((1 - degree) / t - (t - 1) / FLUX_SPREAD**2)[..., None, None]
        gradient = (2 * dagger(self.basis) @ (matrix_gradient @ factor + radial * factor)).reshape(
            *t.shape, -1
        )
        diagonal = gradient[..., : rank**2 : rank + 1].real * np.exp(np.minimum(logs, 10)) + powers
        return value, np.concatenate(
            [diagonal, gradient.take(self._below, -1).view(float)], axis=-1
        )


class Ginibre(Chart):
    """The published standard normal coordinates: rho ~ (I + U) G G^dagger (I + U)^dagger, and z.

    U is Haar, from the QR decomposition of a second Ginibre matrix; other priors leave it out.
    """

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        size = 2 * self.dim * (self.rank or 2 * self.dim) + 1
        positions = rng.standard_normal((len(self.totals), chains, size))
        positions[..., -1] = 0
        return positions

    def matrices(self, positions: Array) -> Array:
        entries = np.ascontiguousarray(positions[..., :-1]).view(complex)
        factor = entries.reshape(*entries.shape[:-1], self.dim, -1)
        if self.rank is None:
            q, r = np.linalg.qr(factor[..., self.dim :])
            unitary = q * np.sign(np.diagonal(r, axis1=-2, axis2=-1))[..., None, :]
            factor = factor[..., : self.dim] + unitary @ factor[..., : self.dim]
        product = factor @ dagger(factor)
        t = np.maximum(1 + FLUX_SPREAD * positions[..., -1], 1e-9)
        return product * (t / trace(product))[..., None, None]

    def likelihood(self, positions: Array) -> Array:
        return self.log_likelihood(self.matrices(positions))


class Stokes(Chart):
    """t and the Stokes parameters. Flat over physical states is the Hilbert-Schmidt prior."""

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        spectra = self.spectrum[:, None] * rng.uniform(
            0.7, 1.3, (len(self.totals), chains, self.dim)
        )
        rho = from_spectrum(spectra / spectra.sum(axis=-1, keepdims=True), self.basis)
        positions = self._likelihood.coordinates.of(rho)
        positions[..., 0] = 1
        return positions

    def matrices(self, positions: Array) -> Array:
        stokes = positions.copy()
        stokes[..., 0] = self.dim**-0.5
        return self._likelihood.coordinates.matrix(stokes * positions[..., :1])

    def density(self, positions: Array) -> Array:
        matrices = self.matrices(positions)
        prior = -((positions[..., 0] - 1) ** 2) / (2 * FLUX_SPREAD**2)
        physical = np.linalg.eigvalsh(matrices)[..., 0] > 0
        return np.where(physical, self.log_likelihood(matrices) + prior, -np.inf)
