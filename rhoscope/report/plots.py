"""Matplotlib figures. Each draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rhoscope.circuits.states.preparation import prepare
from rhoscope.core import metrics
from rhoscope.core.errors import RhoscopeError
from rhoscope.core.povm.pauli import SIGMAS
from rhoscope.estimators.estimate import Estimate, as_state
from rhoscope.optics.hom_settings import STOKES
from rhoscope.report.labels import of_photons, state_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from rhoscope.estimators.checks.result import Check
    from rhoscope.estimators.marginals.estimate import Marginals
    from rhoscope.studies.compare.comparison import Comparison

BLUE, RED, GREY = "#0072b2", "#d55e00", "#777777"
_COLOURS = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_POINCARE_POLES = (("H ($s_1$)", "V"), ("D ($s_2$)", "A"), ("R ($s_3$)", "L"))
_BLOCH_POLES = (("+ ($x$)", "$-$"), ("+i ($y$)", "$-$i"), ("0 ($z$)", "1"))
_LARGEST_RINGED = 16
"""Past this dimension, rings of error would hide the elements."""


def new_axes(ax: Axes | None, projection: str | None = None) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(projection=projection)


def has_rings(estimate: Estimate) -> bool:
    """Standard errors say nothing of what was not measured, so incomplete data get no rings."""
    complete = estimate.determined == estimate.parameters
    return complete and estimate.uncertainty is not None and len(estimate.rho) <= _LARGEST_RINGED


def plot_state(state: Estimate | Any, ax: Axes | None = None) -> Axes:
    """A density matrix: area is magnitude and colour is phase. For an estimate from complete
    data, up to dimension 16, a ring marks the magnitude plus two standard errors."""
    from matplotlib.collections import EllipseCollection

    axes = new_axes(ax)
    rho = state.rho if isinstance(state, Estimate) else metrics.density_matrix(as_state(state))
    dim = len(rho)
    sizes, errors = np.abs(rho).ravel(), None
    if isinstance(state, Estimate) and has_rings(state):
        assert state.uncertainty is not None
        errors = 2 * state.uncertainty.samples.std(axis=0).ravel()
    largest = (sizes if errors is None else sizes + errors).max()
    centres = np.indices(rho.shape)[::-1].reshape(2, -1).T

    def discs(values: Any, **style: Any) -> Any:
        shown = values > 1e-4 * largest
        width = 0.95 * np.sqrt(values[shown] / largest)
        found = EllipseCollection(
            width,
            width,
            0,
            units="xy",
            offsets=centres[shown],
            offset_transform=axes.transData,
            **style,
        )
        return axes.add_collection(found), shown

    coloured, shown = discs(
        sizes, cmap="twilight", edgecolors="#444444", linewidths=0.3 * (dim <= 32)
    )
    coloured.set_rasterized(dim > 32)
    coloured.set_array(np.angle(rho).ravel()[shown])
    coloured.set_clim(-np.pi, np.pi)
    if errors is not None:
        discs(sizes + errors, facecolors="none", edgecolors=GREY, linewidths=0.6)
    bar = axes.figure.colorbar(
        coloured, ax=axes, ticks=np.pi * np.array([-1, -0.5, 0, 0.5, 1]), shrink=0.8, label="Phase"
    )
    bar.set_ticklabels(["$-\\pi$", "$-\\pi/2$", "0", "$\\pi/2$", "$\\pi$"])
    dims: tuple[int, ...] = ()
    if isinstance(state, Estimate):
        dims = state.data.measurement.dims
    elif isinstance(state, str):
        dims = prepare(state).dims or ()
    if np.prod(dims) != dim:
        dims = (2,) * (dim.bit_length() - 1) if dim & (dim - 1) == 0 else (dim,)
    ticks = np.unique(
        np.linspace(0, dim - 1, dim if dim <= 16 else max(dims) if 2 < max(dims) <= 16 else 8)
        .round()
        .astype(int)
    )
    labels = np.array(state_labels(dims, state.data if isinstance(state, Estimate) else None))[
        ticks
    ]
    axes.set_xticks(ticks, labels, rotation=90 if dim > 4 else 0)
    axes.set_yticks(ticks, labels)
    axes.set(xlim=(-0.5, dim - 0.5), ylim=(dim - 0.5, -0.5), aspect="equal")
    axes.set_title(f"Largest element {sizes.max():.3f}", fontsize="medium")
    return axes


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Median infidelity against total shots, with quartiles; dashes are the Fisher prediction."""
    axes = new_axes(ax)
    predicted, goal = False, comparison.width or comparison.infidelity
    for (name, found), colour in zip(comparison.protocols.items(), itertools.cycle(_COLOURS)):
        shots, median, low, high = (
            np.array([point[key] for point in found.curve])
            for key in ("shots", "median", "lower_quartile", "upper_quartile")
        )
        axes.loglog(shots, median, "o-", color=colour, label=name, markersize=4)
        axes.fill_between(shots, low, high, color=colour, alpha=0.12, linewidth=0)
        fisher = found.fisher
        if fisher and fisher.valid_from < 4 * shots[-1]:
            predicted, span = True, np.array([max(fisher.valid_from, shots[0]), 4 * shots[-1]])
            axes.loglog(span, fisher.coefficient / span, "--", color=colour, linewidth=1)
        if found.reached:
            axes.plot(
                found.shots,
                goal,
                "v",
                color=colour,
                markersize=9,
                markeredgecolor="white",
            )
    axes.axhline(goal, color="black", linewidth=0.8, label="goal", zorder=1)
    if predicted:
        axes.plot([], [], "--", color=GREY, linewidth=1, label="Fisher prediction")
    worst = " of the worst pair" * (comparison.task == "pairs")
    label = (
        "Median width of the fidelity's interval"
        if comparison.width
        else f"Median infidelity{worst}"
    )
    axes.set(xlabel="Total shots", ylabel=label)
    axes.grid(alpha=0.2)
    axes.legend(frameon=False, fontsize="small")
    return axes


def plot_pairs(
    marginals: Marginals,
    values: Sequence[float] | None = None,
    ax: Axes | None = None,
    *,
    label: str = "Concurrence",
) -> Axes:
    """A map of one value for each pair of qubits; by default the concurrence."""
    from matplotlib.ticker import MaxNLocator

    if marginals.subsets.shape[1] != 2:
        raise RhoscopeError("The pair map needs pairs. Fit the marginals with locality 2.")
    axes, width = new_axes(ax), len(marginals.data.measurement.sites)
    grid, (low, high) = np.full((width, width), np.nan), marginals.subsets.T
    grid[low, high] = grid[high, low] = (
        metrics.concurrence(marginals.rho) if values is None else values
    )
    axes.figure.colorbar(
        axes.imshow(grid, cmap="viridis", interpolation="nearest"), ax=axes, label=label, shrink=0.8
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Qubit", ylabel="Qubit")
    return axes


def plot_poincare(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """One qubit's vector, with its intervals; `ax` is 3-D.

    Polarisation is drawn in the Poincare sphere, and any other qubit in the Bloch sphere.
    """
    if len(estimate.rho) != 2:
        raise RhoscopeError("The Poincare sphere shows one qubit. Give a one-qubit estimate.")
    axes, turn = new_axes(ax, "3d"), np.linspace(0, 2 * np.pi, 121)
    labels, observables = _BLOCH_POLES, SIGMAS
    if of_photons(estimate.data):
        labels, observables = _POINCARE_POLES, STOKES
    for axis, poles in enumerate(labels):
        axes.plot(
            *np.roll([0 * turn, np.cos(turn), np.sin(turn)], axis, axis=0),
            color="#bbbbbb",
            linewidth=0.7,
        )
        axes.plot(*np.outer(np.eye(3)[axis], [-1, 1]), color=GREY, linewidth=0.7)
        axes.text(*1.25 * np.eye(3)[axis], poles[0], ha="center", va="center")
        axes.text(*-1.2 * np.eye(3)[axis], poles[1], ha="center", va="center")
    found = [estimate.expectation(observable) for observable in observables]
    tip = np.array([s.value for s in found])
    axes.plot(*np.column_stack([0 * tip, tip]), color=RED, linewidth=2)
    axes.plot(*np.column_stack([tip, tip * [1, 1, 0], 0 * tip]), ":", color=RED, linewidth=1)
    for axis, interval in enumerate(found):
        ends = np.column_stack([tip, tip])
        ends[axis] = interval[1:]
        axes.plot(*ends, color="black")
    axes.scatter(*tip, color=RED)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.22)
    axes.view_init(20, 35)
    axes.set_axis_off()
    return axes


def plot_residuals(check: Check, ax: Axes | None = None) -> Axes:
    """How badly each setting fits, for the 30 worst."""
    if not check.residuals:
        raise RhoscopeError("This check tested marginals, and has no residuals. See its tests.")
    axes, worst = new_axes(ax), list(check.residuals.items())[:30]
    scores = [score for _, score in worst]
    axes.bar(range(len(worst)), scores, color=[RED if score > 3 else BLUE for score in scores])
    labels = [label if len(label) <= 14 else f"{label[:11]}..." for label, _ in worst]
    axes.set_xticks(range(len(worst)), labels, rotation=90, parse_math=False)
    axes.axhline(3, color=GREY, linestyle="--", linewidth=0.8)
    axes.set(xlabel="Setting", ylabel="Misfit (standard deviations)")
    return axes


def plot_chains(estimate: Estimate, ax: Axes | None = None) -> Axes:
    """The purity along each Markov chain."""
    if estimate.estimator != "bayes" or estimate.uncertainty is None:
        raise RhoscopeError("Only a Bayesian estimate has chains. Fit with the bayes estimator.")
    axes = new_axes(ax)
    traces = metrics.purity(estimate.uncertainty.samples).reshape(
        estimate.diagnostics.get("chains", 1), -1
    )
    axes.plot(traces.T, linewidth=0.5, alpha=0.8)
    axes.set(xlabel="Draw", ylabel="Purity")
    return axes


def plot_mesh(phases: Sequence[Mapping[str, Any]], ax: Axes | None = None) -> Axes:
    """The cells of `Chip.phases`, coloured by the share of light that crosses over."""
    axes, modes = new_axes(ax), 1 + max(row["mode"] for row in phases)
    depth, points, boundary = np.zeros(modes), [], None
    for row in phases:
        if row["element"] == "cell":
            if row["stage"] != "preparation" and boundary is None:
                boundary = depth.max() + 1
                depth[:] = boundary
            top = row["mode"]
            depth[top : top + 2] = depth[top : top + 2].max() + 1
            points.append((depth[top], top + 0.5, np.cos(row["internal"] / 2) ** 2))
    axes.hlines(range(modes), 0, depth.max() + 1, color="#bbbbbb", linewidth=1, zorder=0)
    for x, y, _ in points:
        axes.plot(
            [x - 0.4, x + 0.4, np.nan, x - 0.4, x + 0.4],
            y + np.array([-0.5, 0.5, 0, 0.5, -0.5]),
            color=GREY,
            linewidth=1,
            zorder=1,
        )
    x, y, crossing = np.transpose(points)
    dots = axes.scatter(
        x, y, c=crossing, s=130, marker="s", vmin=0, vmax=1, cmap="viridis", zorder=2
    )
    axes.figure.colorbar(dots, ax=axes, label="Share that crosses", shrink=0.8)
    if boundary is not None:
        axes.axvline(boundary, color="black", linestyle=":", linewidth=1)
        axes.set_xticks([boundary / 2, boundary + 1], ["Preparation", "Analysers"])
    axes.set(ylabel="Mode", ylim=(modes - 0.5, -0.5), yticks=range(modes))
    return axes
