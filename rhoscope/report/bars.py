"""A density matrix as three-dimensional bars."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rhoscope.core import metrics
from rhoscope.core.errors import RhoscopeError
from rhoscope.estimators.estimate import Estimate
from rhoscope.report.labels import state_labels
from rhoscope.report.plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LARGEST_AS_BARS = 16
"""Past this dimension the bars would hide each other."""
PARTS: tuple[Literal["real", "imag"], ...] = ("real", "imag")
_UP, _DOWN = "#7cc8f5", "#ffb070"
_WIDTH = 0.66


def plot_bars(
    estimate: Estimate,
    part: Literal["real", "imag"] = "real",
    ax: Axes | None = None,
    *,
    target: Any = None,
) -> Axes:
    """One part of the density matrix, with that of `target` as a wire frame; `ax` is 3-D.

    Both parts get the same scale, so that they can be set side by side.
    """
    from matplotlib.colors import LightSource
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    dim, dims = len(estimate.rho), estimate.data.measurement.dims
    if part not in PARTS:
        raise RhoscopeError(f"Unknown part {part!r}. Give real or imag.")
    if dim > LARGEST_AS_BARS:
        raise RhoscopeError(f"Bars show up to dimension {LARGEST_AS_BARS}. Use plot_state.")
    matrices = [estimate.rho]
    if target is not None:
        matrices.append(metrics.density_matrix(estimate.target_state(target)))
    axes, heights = new_axes(ax, "3d"), getattr(estimate.rho, part).ravel()
    rows, columns = np.indices((dim, dim)).reshape(2, -1) - _WIDTH / 2
    colours = [_UP if height >= 0 else _DOWN for height in heights]
    depths = np.maximum(abs(heights), 1e-4)  # A face without area would be shaded black.
    axes.computed_zorder = False  # The frame is drawn over the bars.
    axes.bar3d(
        rows,
        columns,
        np.minimum(heights, 0),
        _WIDTH,
        _WIDTH,
        depths,
        color=colours,
        lightsource=LightSource(110, 60),
    )
    if target is not None:
        wanted = getattr(matrices[1], part).ravel()
        boxes = [box for box in zip(rows, columns, wanted, strict=True) if abs(box[2]) > 1e-3]
        edges = [edge for box in boxes for edge in _edges(*box)]
        if edges:
            axes.add_collection3d(Line3DCollection(edges, colors="black", linewidths=0.6, zorder=9))
    labels = state_labels(dims if np.prod(dims) == dim else (dim,), estimate.data)
    shown = range(dim) if dim <= 8 else np.linspace(0, dim - 1, 4).round().astype(int)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(list(shown), [labels[index] for index in shown])
    numbers = np.array(matrices).view(float)
    axes.set_zlim(min(numbers.min(), 0), numbers.max())
    axes.tick_params(labelsize="x-small" if len(shown) > 4 else "small", pad=0)
    axes.set(xlabel="Row", ylabel="Column")
    axes.view_init(26, 32)
    axes.set_title(f"{'Re' if part == 'real' else 'Im'}$\\,\\rho$")
    return axes


def _edges(x: float, y: float, height: float) -> list[Any]:
    corners = [(x, y), (x + _WIDTH, y), (x + _WIDTH, y + _WIDTH), (x, y + _WIDTH)]
    top = [[(*a, height), (*b, height)] for a, b in itertools.pairwise([*corners, corners[0]])]
    return top + [[(*corner, 0), (*corner, height)] for corner in corners]
