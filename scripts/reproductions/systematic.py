"""Figs. 1(c), 2(a), 2(c), 3, 9 and 10 of Freund et al."""

import numpy as np
from reproductions._common import figure, keep
from scipy.optimize import minimize

import rhoscope as rs
from rhoscope.circuits.states.quantum_dot import quantum_dot_state
from rhoscope.core import metrics
from rhoscope.core.numerics.coordinates import coordinates
from rhoscope.estimators.checks.probes import misread
from rhoscope.estimators.point.linear import nearest_states


def distance(rho, fault) -> float:
    linear = misread(rho, fault)
    return float(np.linalg.norm(linear - nearest_states(linear)))


def largest_condition(purity: float, separable: bool) -> float:
    """Eq. 14 or 15 for zeta_3, with Y and Z exchanged, by local searches."""
    chart, fault, rng = coordinates((2, 2)), rs.Fault("swap-yz", 1), np.random.default_rng(0)

    def state(x):
        return chart.matrix(np.r_[0.5, x])

    def margins(x):
        both = [state(x), misread(state(x), rs.Fault("fast-axis"))][: 1 + separable]
        return np.r_[purity - 0.25 - x @ x, np.linalg.eigvalsh(both).ravel()]

    def cost(x):
        return -rs.positivity_conditions(misread(state(x), fault))[2]

    fits = [
        minimize(cost, rng.normal(size=15) / 15, constraints={"type": "ineq", "fun": margins})
        for _ in range(4)
    ]
    return max((-fit.fun for fit in fits if margins(fit.x).min() > -1e-4), default=np.nan)


def figure_1c(ax) -> None:
    angles = np.linspace(0, 90, 46)
    for purity in (0.75, 0.8, 0.85, 0.9, 0.95, 1):
        rho = np.eye(2) / 2 + np.sqrt(2 * purity - 1) * np.array([[0, -0.5j], [0.5j, 0]])
        ax.plot(angles, [distance(rho, rs.Fault("qwp-z", 0, a)) for a in angles], label=purity)
    ax.set(title="Fig. 1(c)", xlabel="Quarter-wave angle in Z (degrees)", ylabel="D")
    ax.legend(title="Purity", fontsize="small")


def figure_2a(ax) -> None:
    purities = np.linspace(0.26, 0.6, 12)
    for separable, label in ((False, "two qubits"), (True, "separable")):
        ax.plot(purities, [largest_condition(p, separable) for p in purities], "o", label=label)
    ax.plot(alone := np.linspace(0.5, 1, 11), alone - 1, "o", label="one qubit")
    ax.axhline(0, color="black", linestyle="--")
    ax.axvline(rs.least_purity("swap-yz:1", 2), color="grey", linestyle=":")
    ax.set(title="Fig. 2(a)", xlabel="Purity", ylabel="Largest condition")
    ax.legend()


def figure_2c(ax) -> None:
    fine, coarse = np.linspace(0, 180, 91), np.arange(0, 181, 10)
    for colour, splitting in zip(("C3", "C0", "C2"), (0.6, 7.9, 13.9), strict=True):
        rho = quantum_dot_state(splitting)
        ax.plot(
            fine, [distance(rho, rs.Fault("qwp", 1, a)) for a in fine], color=colour, linewidth=0.8
        )
        runs = (rs.run("pauli", rho, shots=400_000, seed=1, faults=[f"qwp:1:{a}"]) for a in coarse)
        centre, spread = np.transpose([rs.sub_experiments(data, 400, seed=1)[1:] for data in runs])
        ax.errorbar(
            coarse, centre, spread, fmt=".", color=colour, label=f"{metrics.purity(rho):.2f}"
        )
    ax.axhspan(0.25, 0.6, color="grey", alpha=0.15)
    ax.set(title="Fig. 2(c)", xlabel="Offset (degrees)", ylabel="D")
    ax.legend(title="Purity", fontsize="small")


def figure_3(ax) -> None:
    fault = rs.Fault("y-for-z", 2)
    probe = rs.best_probe(fault, 3)
    states = np.array(
        [
            w * metrics.density_matrix(probe.ket) + (1 - w) * np.eye(8) / 8
            for w in np.linspace(0, 1, 30)
        ]
    )
    for matrices, label in ((states, "probe"), (misread(states, fault), "with the fault")):
        ax.plot(metrics.purity(states), np.linalg.eigvalsh(matrices)[:, 0], ".", label=label)
    ax.axhline(0, color="black", linestyle="--")
    ax.set(
        title=f"Fig. 3: least purity {probe.least_purity:.3f}",
        xlabel="Purity",
        ylabel="Least eigenvalue",
    )
    ax.legend()


def figure_9(ax) -> None:
    levels = np.linspace(0, 0.4, 100)
    ax.plot(levels, [1 - rs.bernstein_bound(level, 2, 3600) for level in levels])
    ax.plot(0.25, 0.9, "k+")
    ax.set(title="Fig. 9", xlabel="D", ylabel="Confidence")


def figure_10(left, right) -> None:
    angles, bell = np.linspace(0, 90, 46), rs.prepare("bell").ideal
    faults = [rs.Fault("qwp-z", 1, angle) for angle in angles]
    for splitting in range(0, 11, 2):
        rho = quantum_dot_state(splitting, lifetime=150)
        left.plot(
            angles, [distance(rho, fault) for fault in faults], label=f"{metrics.purity(rho):.2f}"
        )
    linear = np.array([misread(quantum_dot_state(0, lifetime=150), fault) for fault in faults])
    right.plot(angles, metrics.fidelity(linear, bell), label="linear")
    right.plot(angles, metrics.fidelity(nearest_states(linear), bell), label="projected")
    for ax, title, label in ((left, "Fig. 10(a)", "D"), (right, "Fig. 10(b)", "Fidelity")):
        ax.set(title=title, xlabel="Quarter-wave angle in Z (degrees)", ylabel=label)
        ax.legend(fontsize="small")


def main() -> None:
    drawn, axes = figure(2, 4)
    for draw, ax in zip((figure_1c, figure_2a, figure_2c, figure_3, figure_9), axes, strict=False):
        draw(ax)
    figure_10(*axes[5:7])
    axes[7].set_axis_off()
    keep(drawn, "systematic")
