"""Figures of a state that need no density matrix, so that they reach any width."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rhoscope.analysis.fitting import checked_dataset, fit
from rhoscope.circuits.dfe.schemes import planned, scheme_for
from rhoscope.circuits.states.targets import state_target
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce
from rhoscope.core.interval import Interval
from rhoscope.core.numerics.arrays import Seed, generator
from rhoscope.core.numerics.coordinates import hermitian_basis
from rhoscope.core.povm.readout import readout_notes
from rhoscope.estimators.direct.fidelity import DirectFidelity, direct_fidelity
from rhoscope.estimators.direct.observables import (
    Observable,
    Uncovered,
    observable_mean,
    read_observables,
)
from rhoscope.estimators.direct.outcomes import Outcomes, are_local
from rhoscope.estimators.direct.purities import Subsystem, subsystem_purity

_LARGEST_FITTED = 5
"""Qubits whose state is fitted, where no setting covers an observable but others may."""


def fit_fidelity(
    data: Dataset,
    target: Any,
    *,
    settings: int | None = None,
    design_seed: int | None = None,
    level: float = 0.95,
) -> DirectFidelity:
    """The fidelity to a pure target, from the settings of the `Fidelity` protocol.

    A run's data know which settings were drawn. For a laboratory's, give the `settings` and the
    `design_seed` of the plan, unless those were the defaults.

    >>> import rhoscope as rs
    >>> result = rs.fit_fidelity(rs.run(rs.Fidelity(), "ghz:30", shots=10, seed=1), "ghz:30")
    >>> result.fidelity.value, result.entangled
    (1.0, True)
    """
    state, plan = state_target(target, checked_dataset(data)), data.plan
    if plan is None:
        plan = planned(state, settings, design_seed or 0)
    elif settings is not None or design_seed is not None:
        announce(["The settings and their seed were not used: these data record their own."])
    result = direct_fidelity(data, scheme_for(state), plan, level)
    notes = result.notes
    if errors := data.readout_errors:
        notes += (
            f"This fidelity includes readout error: only {100 * np.prod(1 - np.array(errors)):.3g} "
            "% of shots have every bit right. --mitigate (mitigate=True) corrects it.",
        )
    announce(notes)
    return replace(result, notes=notes, target=state.name)


def observable_means(
    data: Dataset, observables: list[Observable], estimator: str, level: float, seed: Seed
) -> dict[str, Interval | Uncovered]:
    """For each, its mean or why it has none."""
    if estimator not in ("pooled", "shadow"):
        raise RhoscopeError(f"Observables have no {estimator} estimator. Give pooled or shadow.")
    if estimator == "shadow" and data.selection != "random":
        raise RhoscopeError("The shadow's mean needs settings drawn at random. Leave it out.")
    outcomes = Outcomes(data) if are_local(data) and not data.rates else None
    tilted = outcomes is None or outcomes.has_other_axes
    result: dict[str, Interval | Uncovered] = {}
    for observable in observables:
        try:
            if outcomes is None:
                raise Uncovered
            shadow = estimator == "shadow" or (tilted and data.selection == "random")
            result[observable.label] = observable_mean(outcomes, observable, shadow, level)
        except Uncovered as error:
            result[observable.label] = error
    left = [o for o in observables if isinstance(result[o.label], Uncovered)]
    if left and tilted and (outcomes is None or outcomes.width <= _LARGEST_FITTED):
        announce(
            ["These settings are not Pauli bases, so observables come from a fit of the state."]
        )
        estimate, paulis = (
            fit(data, seed=seed),
            dict(zip("IXYZ", 2**0.5 * hermitian_basis(2), strict=True)),
        )
        for label, terms in left:
            matrix = sum(c * reduce(np.kron, [paulis[x] for x in word]) for word, c in terms)
            result[label] = estimate.expectation(matrix, level=level)
    return result


def fit_observables(
    data: Dataset,
    observables: Any,
    *,
    estimator: str = "pooled",
    level: float = 0.95,
    seed: Seed = None,
) -> dict[str, Interval]:
    """Label -> the mean of each observable, with the readout corrected if it was calibrated.

    Args:
        observables: Words such as "ZZI" or "Z1 Z2", or `SparsePauliOp`s; one, a list or a dict.
        estimator: "pooled" takes the mean over every shot whose setting covers a word. "shadow" is
            the classical shadow's mean, which is noisier; Haar-random bases always get it.

    >>> import rhoscope as rs
    >>> data = rs.run("overlapping", "ghz:20", shots=100, seed=1)
    >>> rs.fit_observables(data, "Z0 Z19")["Z0 Z19"].value
    1.0
    """
    wanted = read_observables(observables, len(checked_dataset(data).measurement.sites))
    result = observable_means(data, wanted, estimator, level, seed)
    if missing := [str(mean) for mean in result.values() if isinstance(mean, Uncovered)]:
        raise Uncovered(" ".join(missing[:3]))
    announce(readout_notes(data.readout_errors))
    return {label: mean for label, mean in result.items() if isinstance(mean, Interval)}


def fit_subsystems(
    data: Dataset, subsystems: Sequence[Sequence[int]], *, level: float = 0.95, seed: Seed = 0
) -> list[Subsystem]:
    """The purity and second Renyi entropy of each set of qubits, without bias.

    >>> import rhoscope as rs
    >>> data = rs.run(rs.Shadows(200), "ghz:20", shots=50, seed=1)
    >>> round(rs.fit_subsystems(data, [(0, 1, 2)])[0].renyi2.value, 1)
    1.0
    """
    if any(isinstance(qubits, int | np.integer) for qubits in subsystems):
        raise RhoscopeError("A subsystem is a list of qubits. Give a list of those, as [[0, 1]].")
    outcomes, rng = Outcomes(checked_dataset(data)), generator(seed)
    announce(readout_notes(data.readout_errors))
    return [subsystem_purity(outcomes, qubits, level, rng) for qubits in subsystems]
