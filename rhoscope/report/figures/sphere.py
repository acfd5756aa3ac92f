"""The Bloch and Poincare spheres."""

from typing import Any

import numpy as np

from rhoscope.report.figures.style import GREY, RED

_POINCARE_POLES = (("H ($s_1$)", "V"), ("D ($s_2$)", "A"), ("R ($s_3$)", "L"))
_BLOCH_POLES = (("+ ($x$)", "$-$"), ("+i ($y$)", "$-$i"), ("0 ($z$)", "1"))


def draw_sphere(axes: Any, components: Any, polarisation: bool) -> None:
    """`components` are the vector's three, each as a value and its two bounds."""
    labels = _POINCARE_POLES if polarisation else _BLOCH_POLES
    turn = np.linspace(0, 2 * np.pi, 121)
    for axis, poles in enumerate(labels):
        axes.plot(
            *np.roll([0 * turn, np.cos(turn), np.sin(turn)], axis, axis=0),
            color="#bbbbbb",
            linewidth=0.7,
        )
        axes.plot(*np.outer(np.eye(3)[axis], [-1, 1]), color=GREY, linewidth=0.7)
        axes.text(*1.25 * np.eye(3)[axis], poles[0], ha="center", va="center")
        axes.text(*-1.2 * np.eye(3)[axis], poles[1], ha="center", va="center")
    intervals = np.array(components, float)
    tip = intervals[:, 0]
    axes.plot(*np.column_stack([0 * tip, tip]), color=RED, linewidth=2)
    axes.plot(*np.column_stack([tip, tip * [1, 1, 0], 0 * tip]), ":", color=RED, linewidth=1)
    for axis, interval in enumerate(intervals):
        bounds = np.column_stack([tip, tip])
        bounds[axis] = interval[1:]
        axes.plot(*bounds, color="black")
    axes.scatter(*tip, color=RED)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.22)
    axes.view_init(20, 35)
    axes.set_axis_off()
