"""The Bayesian mean estimate, its convergence, and how much it leans on its prior."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rhoscope.core.arrays import Array, Seed, generator
from rhoscope.core.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, require_memory
from rhoscope.core.estimate import Estimate
from rhoscope.core.metrics import fidelity, purity
from rhoscope.core.readout import redrawn_errors, with_readout
from rhoscope.estimators.likelihood import log_likelihood
from rhoscope.estimators.linear import least_squares, nearest_states
from rhoscope.estimators.marginals import Marginals, coverage_notes, require_pauli, template_for
from rhoscope.estimators.posterior import Chart, Draws, Ginibre, Stokes, Triangle
from rhoscope.estimators.samplers.driver import Chains, diagnose, run_chains, usable
from rhoscope.estimators.samplers.hmc import Hamiltonian
from rhoscope.estimators.samplers.kernel import Kernel
from rhoscope.estimators.samplers.walks import CrankNicolson, Gibbs
from rhoscope.estimators.tallies import chosen_subsets, marginal_readouts, marginal_tables

_LARGEST_BATCHED = 9
_SEQUENTIAL_FIDELITY = 0.99


class Checkpoints(Protocol):
    """Where chains are kept between processes."""

    def read_arrays(self, key: str) -> dict[str, Any] | None: ...
    def write_arrays(self, key: str, arrays: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Bayes:
    """The Bayesian estimator with its choices; ``fit(data, "bayes")`` is ``fit(data, Bayes())``.

    Attributes:
        prior: "bures", "hs" (Hilbert-Schmidt) or "rank:R". The default is Bures, or for the
            Gibbs sampler Hilbert-Schmidt, which is flat in the Stokes parameters.
        sampler: "hmc"; or the published "pcn" and "gibbs".
        seconds: The time budget. If it ends first, the estimate says that it has not converged.
        rhat, ess: Sampling stops when every monitored quantity has a rank-normalised R-hat
            below `rhat` and a bulk effective sample size above `ess`.
        workers: Processes for the chains of large states; -1 is every core.
    """

    prior: str | None = None
    sampler: str = "hmc"
    seconds: float = 600.0
    rhat: float = 1.01
    ess: float = 400.0
    workers: int = -1

    def __post_init__(self) -> None:
        prior = (self.prior or ("hs" if self.sampler == "gibbs" else "bures")).lower()
        object.__setattr__(self, "prior", prior := "hs" if prior == "hilbert-schmidt" else prior)
        if prior not in ("bures", "hs") and not prior.removeprefix("rank:").isdecimal():
            raise RhoscopeError(f"Unknown prior {prior!r}. Give bures, hs or rank:R.")
        if self.sampler not in ("hmc", "pcn", "gibbs"):
            raise RhoscopeError(f"Unknown sampler {self.sampler!r}. Give hmc, pcn or gibbs.")
        if self.sampler == "gibbs" and prior != "hs":
            raise RhoscopeError("The Gibbs sampler has the flat prior only. Give hs, or use hmc.")
        if not (self.seconds > 0 and self.rhat > 1 and self.ess > 0 and self.workers):
            raise RhoscopeError("Give a positive time budget and sample size, and R-hat above 1.")

    def rank(self, dim: int) -> int | None:
        """The rank of the Ginibre prior; None for Bures."""
        if self.prior in ("bures", "hs", None):
            return dim if self.prior == "hs" else None
        rank = int(str(self.prior).removeprefix("rank:"))
        if not 1 <= rank <= dim:
            raise RhoscopeError(f"The prior has rank {rank}. Give a rank from 1 to {dim}.")
        return rank


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws (groups, chains, draws, dim, dim) and each group's diagnostics."""

    states: Array
    flux: Array
    rhat: Array
    ess: Array
    sequential: Array
    converged: Array
    chains: Chains


def _kernel(chart: Chart) -> Kernel:
    if isinstance(chart, Triangle):
        return Hamiltonian(chart.density, chart.scale)
    if isinstance(chart, Ginibre):
        return CrankNicolson(chart.likelihood)
    assert isinstance(chart, Stokes)
    return Gibbs(chart.density, float(chart.scale.min()))


def _monitored(chart: Chart, states: Array) -> Array:
    """Purity, the weight on the MLE's leading eigenvector, and 8 random linear functions."""
    leading = chart.basis[:, :, None, :, 0]
    weight = np.vecdot(leading, (states @ leading[..., None])[..., 0]).real
    probes = np.random.default_rng(0).standard_normal((2 * chart.dim**2, 8))
    linear = states.reshape(*states.shape[:3], -1).view(float) @ probes
    first = [weight] if chart.rank == 1 else [purity(states), weight]
    return np.concatenate([np.stack(first, axis=-1), linear], axis=-1)


def sample_posteriors(
    data: Dataset,
    tables: Array,
    options: Bayes,
    *,
    readouts: Array | None = None,
    seed: Seed = None,
    checkpoints: Checkpoints | None = None,
) -> Posterior:
    """Sample one posterior for each count table of the experiment `data`."""
    dim, rank = data.measurement.dim, options.rank(data.measurement.dim)
    separately = dim > _LARGEST_BATCHED
    count = 4 if separately or len(tables) > 8 else 8
    most = int(np.clip(2**25 // (len(tables) * count * dim**2 * 8) // 64 * 64, 256, 2048))
    require_memory(96 * most * count * len(tables) * dim**2, "Sampling this posterior", "Use mle.")
    kinds: dict[str, type[Chart]] = {"hmc": Triangle, "pcn": Ginibre, "gibbs": Stokes}
    chart = kinds[options.sampler](data, tables, rank, readouts)
    kernel, stream = _kernel(chart), int(generator(seed).integers(2**62))

    def assess(draws: Array) -> tuple[Array, ...]:
        flat = draws.reshape(len(draws), -1, draws.shape[-1])
        parts = np.array_split(flat, 1 + flat.size // 2**21, axis=1)
        matrices = np.concatenate([chart.matrices(p) for p in parts if p.size], axis=1)
        t = np.einsum("gsii->gs", matrices).real
        matrices /= t[..., None, None]
        states = matrices.reshape(*draws.shape[:3], dim, dim)
        if draws.shape[2] < 8:
            unknown = np.zeros(len(draws))
            return (
                states,
                t.mean(axis=1) * chart.flux,
                unknown + np.inf,
                unknown,
                unknown,
                unknown > 0,
            )
        rhat, ess = diagnose(_monitored(chart, states))
        # Lu et al. compare the mean with that of a chain half as long, thinned half as much.
        half, whole = states[:, :, : draws.shape[2] // 2].mean(axis=(1, 2)), matrices.mean(axis=1)
        sequential = np.array([fidelity(a, b) for a, b in zip(half, whole, strict=True)])
        passed = (rhat < options.rhat) & (ess > options.ess)
        if options.sampler == "pcn":
            passed &= sequential > _SEQUENTIAL_FIDELITY
        return states, t.mean(axis=1) * chart.flux, rhat, ess, sequential, passed

    digest = hashlib.sha256(tables.tobytes() + np.round(chart.centre, 4).tobytes()).hexdigest()[:12]
    key = f"chains-{options.sampler}-{rank or 'bures'}-{digest}"
    saved = checkpoints and checkpoints.read_arrays(key)
    if saved:
        chains, stream, chart.basis = (
            Chains.from_arrays(saved),
            int(saved["stream"]),
            saved["basis"],
        )
    else:
        positions = chart.start(count, np.random.default_rng(stream))
        chains = Chains(positions, kernel.start(positions), positions[:, :, None][:, :, :0])

    def save(chains: Chains) -> None:
        if checkpoints is not None:
            checkpoints.write_arrays(
                key, {**chains.to_arrays(), "stream": stream, "basis": chart.basis}
            )

    chains = run_chains(
        kernel,
        chains,
        lambda draws: bool(assess(draws)[-1].all()),
        seed=stream,
        seconds=options.seconds,
        most_draws=most,
        separately=separately,
        workers=options.workers,
        save=save,
    )
    draws = usable(kernel, chains)
    states, flux, rhat, ess, sequential, passed = assess(
        draws if draws.size else chains.positions[:, :, None]
    )
    return Posterior(states, flux, rhat, ess, sequential, passed, chains)


def _require_counts(data: Dataset) -> None:
    if data.rates:
        raise RhoscopeError(
            "A posterior needs counts, and these data are rates or probabilities. "
            "Give the integration time or the number of shots, or use mle."
        )
    if data.model == "poisson" and not data.totals.any():
        raise RhoscopeError("Every count is zero, so the flux is unknown. Check the data.")


def _unconverged(found: Posterior, options: Bayes) -> str:
    cause = "was interrupted" if found.chains.interrupted else "ran out of time"
    return (
        f"NOT CONVERGED: sampling {cause} at R-hat {found.rhat.max():.3f} (needs under "
        f"{options.rhat}) and {found.ess.min():.0f} effective samples (needs {options.ess:.0f}). "
        "Do not quote these numbers. Allow more seconds; with a checkpoint folder, the same "
        "command continues where this one stopped."
    )


def prior_shift(states: Array) -> float:
    """How many posterior standard deviations the purity would move, to first order, between the
    Bures and Hilbert-Schmidt priors: its covariance with the log of their ratio."""
    values = np.maximum(np.linalg.eigvalsh(states), 1e-300)
    ratio = np.log(values[:, :, None] + values[:, None, :]).sum(axis=(1, 2)) / 2
    purities = purity(states)
    return float(abs(np.cov(purities, ratio)[0, 1]) / max(purities.std(), 1e-12))


def bayes_estimate(
    data: Dataset, options: Bayes, *, seed: Seed = None, checkpoints: Checkpoints | None = None
) -> Estimate:
    """The posterior mean of the whole state."""
    _require_counts(data)
    rng = generator(seed)
    found = sample_posteriors(data, data.table[None], options, seed=seed, checkpoints=checkpoints)
    by_chain = found.states[0]
    samples = by_chain.reshape(-1, *by_chain.shape[2:])
    rho, converged = samples.mean(axis=0), bool(found.converged[0])
    notes = [] if converged else [_unconverged(found, options)]
    dim = len(rho)
    restricted = options.rank(dim) not in (None, dim)
    shift = None if restricted else prior_shift(samples[:: 1 + len(samples) // 1000])
    if shift is None:
        notes.append(f"The answer assumes a state of rank at most {options.rank(dim)}.")
    elif shift > 0.5:
        other = "bures" if options.rank(dim) else "hs"
        notes.append(
            f"The answer leans on the prior: under the {other} prior the purity would move by "
            "more than half its standard deviation, and the interval does not include that. "
            "Quote both, or take more data."
        )
    if data.calibration is not None:
        samples = _with_calibration_noise(data, rho, samples, rng)
    spent = found.chains
    return Estimate(
        rho,
        "bayes",
        data,
        Draws(samples) if len(samples) >= 32 else None,
        converged=converged,
        log_likelihood=float(log_likelihood(data, data.table[None], rho[None], found.flux)[0]),
        flux=float(found.flux[0]) if data.model == "poisson" else None,
        seconds=spent.seconds,
        diagnostics={
            "prior": options.prior,
            "sampler": options.sampler,
            "rhat": float(found.rhat[0]),
            "ess": float(found.ess[0]),
            "sequential_fidelity": float(found.sequential[0]),
            "chains": len(by_chain),
            "draws": by_chain.shape[1],
            "thinning": spent.thin,
            "acceptance": spent.accepted,
            "interrupted": spent.interrupted,
            "leans_on_prior": shift is None or shift > 0.5,
        },
        notes=tuple(notes),
    )


def _with_calibration_noise(
    data: Dataset, rho: Array, samples: Array, rng: np.random.Generator
) -> Array:
    """Move each draw as the fit would move under a readout redrawn from the calibration.

    The calibration informs the state but not the reverse, and the shift is to first order.
    """
    assert data.calibration is not None
    errors = [np.broadcast_to(np.eye(2), data.calibration.shape)]
    errors += [redrawn_errors(data.calibration, rng) for _ in range(100)]
    tables = [data.expected(rho, measurement=with_readout(data.measurement, e)) for e in errors]
    fits = least_squares(data, np.array(tables))
    fits /= np.einsum("bii->b", fits)[:, None, None]
    shifts = fits[1:] - fits[1:].mean(axis=0)
    return nearest_states(samples + shifts[rng.integers(len(shifts), size=len(samples))])


def bayes_marginals(
    data: Dataset,
    options: Bayes,
    *,
    subsets: Sequence[Sequence[int]] | None = None,
    locality: int | None = None,
    seed: Seed = None,
    checkpoints: Checkpoints | None = None,
) -> Marginals:
    """The posterior mean of each marginal, with the prior on the marginal itself."""
    _require_counts(data)
    require_pauli(data)
    chosen = chosen_subsets(data, subsets, locality)
    tables, readouts = marginal_tables(data, chosen), marginal_readouts(data, chosen)
    template, rng = template_for(chosen.shape[1]), generator(seed)
    batches = np.array_split(np.arange(len(chosen)), -(-len(chosen) // 32))
    rho, draws, converged, notes, spent = [], [], [], coverage_notes(chosen, tables), 0.0
    for done, rows in enumerate(batches):
        share = replace(options, seconds=max(options.seconds - spent, 1e-3) / (len(batches) - done))
        found = sample_posteriors(
            template,
            tables[rows],
            share,
            readouts=None if readouts is None else readouts[rows],
            seed=seed + done if isinstance(seed, int) else rng,
            checkpoints=checkpoints,
        )
        if found.chains.interrupted and done + 1 < len(batches):
            raise KeyboardInterrupt
        states = found.states.reshape(len(rows), -1, *found.states.shape[3:])
        rho.append(states.mean(axis=1))
        draws.append(states[:, np.linspace(0, states.shape[1] - 1, 512).astype(int)])
        converged.append(found.converged)
        spent += found.chains.seconds
        if not found.converged.all() and not any("NOT CONVERGED" in note for note in notes):
            notes += (_unconverged(found, options),)
    samples = np.concatenate(draws)
    if data.calibration is not None:
        for row, mean in enumerate(np.concatenate(rho)):
            samples[row] = _with_calibration_noise(
                data.marginal(chosen[row]), mean, samples[row], rng
            )
    restricted = options.rank(samples.shape[-1]) not in (None, samples.shape[-1])
    leaning = len(samples) if restricted else sum(prior_shift(s) > 0.5 for s in samples)
    if leaning:
        notes += (f"{leaning} of the marginals lean on the prior. Compare with another prior.",)
    return Marginals(
        chosen,
        np.concatenate(rho),
        "bayes",
        data,
        np.concatenate(converged),
        seconds=spent,
        notes=notes,
        draws=samples.swapaxes(0, 1),
    )
