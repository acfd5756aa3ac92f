"""The experiments of the coverage study. Each trial gives {figure: whether it was right}."""

import itertools
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np
from studies._common import noisy

import rhoscope as rs
from rhoscope.core import metrics
from rhoscope.emulation.lookup import find_device
from rhoscope.estimators.point.bootstrap import bootstrap_bounds

FIT_SEEDS = 10**6
"""Added to a trial's seed, so that its bootstrap replicates do not repeat its counts."""


def covers(interval: rs.Interval, truth: float) -> bool:
    return bool(interval.low - 1e-7 <= truth <= interval.high + 1e-7)


@lru_cache
def device(name: str):
    return find_device(name)


@lru_cache
def named(state: str, seed: int) -> rs.Preparation:
    """Random kets differ between trials; there are ten, so that a device compiles few."""
    return rs.prepare(f"{state}:{seed % 10}" if state.startswith("random") else state)


def damped(ket: np.ndarray, probability: float) -> np.ndarray:
    """Amplitude damping on every qubit."""
    kraus = np.array([[[1, 0], [0, (1 - probability) ** 0.5]], [[0, probability**0.5], [0, 0]]])
    products = itertools.product(kraus, repeat=len(ket).bit_length() - 1)
    return sum(metrics.density_matrix(reduce(np.kron, operators) @ ket) for operators in products)


def measured(protocol, state: str, noise: str, shots: int, seed: int, *, mitigate: bool = True):
    """The data, the true state and the ideal ket. `noise` is "3%", "damped" or a fake device."""
    source = named(state, seed % 10 if state.startswith("random") else 0)
    if noise.startswith("fake"):
        data = rs.run(protocol, source, device(noise), shots=shots, seed=seed, mitigate=mitigate)
        return data, device(noise).prepared_state(source), source.ideal
    white = 0 if noise == "damped" else float(noise.rstrip("%")) / 100
    rho = damped(source.ideal, 0.02) if noise == "damped" else noisy(source, 1 - white)
    return rs.run(protocol, rho, shots=shots, seed=seed), rho, source.ideal


def coverage(estimate: rs.Estimate, rho: np.ndarray, ket: np.ndarray) -> dict:
    """The mixed targets are the true state itself, and that with a tenth of white noise."""
    near, dims = 0.9 * rho + 0.1 * np.eye(len(rho)) / len(rho), estimate.data.measurement.dims
    covered = {
        "fidelity to the ket": covers(estimate.fidelity(ket), metrics.fidelity(rho, ket)),
        "purity": covers(estimate.purity(), metrics.purity(rho)),
        "entropy": covers(estimate.entropy(), metrics.entropy(rho)),
        "log-negativity": covers(estimate.log_negativity(), metrics.log_negativity(rho, dims, [0])),
        "corner element": covers(estimate.element(0, len(rho) - 1)[0], rho[0, -1].real),
    }
    for name, target in (("the ket", ket), ("the truth", rho), ("a mixed state", near)):
        truth = metrics.trace_distance(rho, target)
        covered[f"trace distance to {name}"] = covers(estimate.trace_distance(target), truth)
    covered["fidelity to the truth"] = covers(estimate.fidelity(rho), 1 - 1e-6)
    covered["fidelity to a mixed state"] = covers(
        estimate.fidelity(near), metrics.fidelity(rho, near)
    )
    if dims == (2, 2):
        covered["concurrence"] = covers(estimate.concurrence(), metrics.concurrence(rho))
        # The tangle, negativity and linear entropy are maps of intervals that are tried above.
        covered["CHSH value"] = covers(estimate.chsh(), metrics.max_chsh(rho))
    return covered


def widths(estimate: rs.Estimate, ket: np.ndarray) -> dict:
    """Of the fidelity's interval, and of that from bootstrapping the estimate alone."""
    value, low, high = estimate.fidelity(ket)
    errors = metrics.fidelity(estimate.uncertainty.samples, ket) - value
    plain = np.clip(bootstrap_bounds(np.array(value), errors, 0.95), 0, 1)
    return {"width": high - low, "plain width": plain[1] - plain[0]}


def whole(data: rs.Dataset, rho: np.ndarray, ket: np.ndarray, seed: int) -> dict:
    estimate = rs.fit(data, seed=seed + FIT_SEEDS)
    truth, spread = (
        metrics.fidelity(rho, ket),
        metrics.fidelity(estimate.uncertainty.samples, ket).std(),
    )
    return {
        **coverage(estimate, rho, ket),
        **widths(estimate, ket),
        "error": (estimate.fidelity(ket).value - truth) / spread,
        "debiased error": (rs.debiased_fidelity(estimate, ket).value - truth) / spread,
        "no alarm": not rs.check(data, seed=seed + 2 * FIT_SEEDS).systematic_error,
    }


def pauli(seed: int, state: str, noise: str, shots: int) -> dict:
    return whole(*measured("pauli", state, noise, shots, seed), seed)


def verdict(seed: int, state: str, noise: str, shots: int) -> dict:
    """The check alone, with the readout left as it is."""
    data = measured("pauli", state, noise, shots, seed, mitigate=False)[0]
    return {"no alarm": not rs.check(data, seed=seed + FIT_SEEDS).systematic_error}


def bayes(seed: int, state: str, noise: str, shots: int) -> dict:
    data, rho, ket = measured("pauli", state, noise, shots, seed)
    estimate = rs.fit(data, rs.Bayes(workers=1), seed=seed + FIT_SEEDS)
    return {f"Bayes: {name}": hit for name, hit in coverage(estimate, rho, ket).items()}


def projections(seed: int, state: str, noise: str, alphabet: str, counts: int, scatter: float):
    """One detector a photon; `counts` is the mean of a projection."""
    rng, ket = np.random.default_rng(seed), named(state, seed % 10).ideal
    rho = noisy(ket, 1 - float(noise.rstrip("%")) / 100)
    labels = ["".join(label) for label in itertools.product(alphabet, repeat=2)]
    measurement = rs.load(dict.fromkeys(labels, 1)).measurement
    intensity = 4 * counts * (1 + scatter * rng.standard_normal((len(labels), 1)))
    table = rng.poisson(intensity * np.maximum(measurement.forward(rho), 0))
    return rs.Dataset(measurement, table, "poisson"), rho, ket


def photons(seed: int, state: str, noise: str, alphabet: str, counts: int, scatter: float) -> dict:
    data, rho, ket = projections(seed, state, noise, alphabet, counts, scatter)
    return whole(replace(data, scatter=scatter), rho, ket, seed)


def unstated_scatter(seed: int, state: str, noise: str, alphabet: str, counts: int, scatter: float):
    """The interval that `fit` ends with: that for overdispersion, if the check finds any."""
    data, rho, ket = projections(seed, state, noise, alphabet, counts, scatter)
    if rs.check(data, seed=seed + FIT_SEEDS).tests["likelihood_ratio"].fails(0.05):
        data = rs.allow_for_excess(data, seed=seed + FIT_SEEDS)
    interval = rs.fit(data, seed=seed + FIT_SEEDS).fidelity(ket)
    return {"fidelity, fluctuations not stated": covers(interval, metrics.fidelity(rho, ket))}


def shadows(seed: int, state: str, noise: str, draws: int, shots: int) -> dict:
    data, rho, ket = measured(rs.Shadows(draws, seed), state, noise, shots, seed + 3 * FIT_SEEDS)
    estimate = rs.fit(data, "shadow", seed=seed + FIT_SEEDS)
    return {
        "shadow fidelity": covers(estimate.fidelity(ket), metrics.fidelity(rho, ket)),
        "shadow purity": covers(estimate.purity(), metrics.purity(rho)),
    }


def threshold(seed: int, state: str, noise: str, shots: int) -> dict:
    data, rho, ket = measured("threshold", state, noise, shots, seed)
    estimate = rs.fit(data, seed=seed + FIT_SEEDS)
    interval = estimate.fidelity(ket)
    return {
        "threshold: fidelity": covers(interval, metrics.fidelity(rho, ket)),
        "threshold: purity": covers(estimate.purity(), metrics.purity(rho)),
        "threshold: entropy": covers(estimate.entropy(), metrics.entropy(rho)),
        "range": interval.high - interval.low,
    }


def separable_pairs(seed: int, state: str, shots: int) -> dict:
    data = rs.run("overlapping", state, shots=shots, seed=seed)
    return {"no pair called entangled": not rs.fit_marginals(data, "linear").entangled()}


def offset(seed: int) -> dict:
    data = rs.run("pauli", "dot", shots=400, seed=seed, faults=["qwp:1:5"])
    return {"5 degree offset caught": rs.check(data, seed=seed + FIT_SEEDS).systematic_error}
