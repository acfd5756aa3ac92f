"""Overlapping against full tomography (Figs. 3 and 4 of the experiment), from simulated counts."""

import numpy as np
from reproductions._common import figure, keep

import rhoscope as rs
from rhoscope.core import metrics

H, V = np.eye(2)


def kron(*kets):
    return kets[0] if len(kets) == 1 else np.kron(kets[0], kron(*kets[1:]))


def ghz(pairs: int) -> np.ndarray:
    return (kron(*[H, V] * pairs) + kron(*[V, H] * pairs)) / np.sqrt(2)


def rotated(angles) -> np.ndarray:
    first, second = (np.exp(1j * angle) * V for angle in angles)
    return (kron(H + first, V, H + second, V) + kron(H - first, H, H - second, H)) / np.sqrt(8)


def with_white_noise(ket: np.ndarray, fidelity: float) -> np.ndarray:
    weight = (fidelity - 1 / len(ket)) / (1 - 1 / len(ket))
    return weight * np.outer(ket, ket.conj()) + (1 - weight) * np.eye(len(ket)) / len(ket)


def draw(axes, ket, fits: dict, title: str) -> None:
    for shift, (name, marginals) in enumerate(fits.items()):
        targets = rs.prepare(ket).marginals(list(marginals))
        quantities = (
            lambda r, t=targets: metrics.fidelity(r, t),
            lambda r: metrics.entropy(r, np.e),
        )
        for ax, quantity, label in zip(
            axes, quantities, ("Fidelity", "Entropy (nats)"), strict=True
        ):
            value, low, high = marginals.intervals(quantity).T
            ax.errorbar(
                np.arange(len(value)) + 0.2 * shift,
                value,
                [value - low, high - value],
                fmt="o",
                label=name,
            )
            ax.set_xticks(range(len(value)), [f"{a}{b}" for a, b in marginals])
            ax.set(xlabel="Pair", ylabel=label, title=title)
    axes[0].legend(fontsize="small")


def main() -> None:
    drawn, axes = figure(3, 3)
    halving, bayes = rs.Overlapping(design="halving"), rs.Bayes("hs", rhat=1.05, ess=200)
    truth = np.radians([175, -21])
    for row, (title, ket) in enumerate(
        (("GHZ, 4 photons", ghz(2)), ("Rotated state", rotated(truth)))
    ):
        # 300 s at 10 events a second, at the published fidelity. The paper's overlapping data
        # are a subset of its full data; both are then compared on equal numbers of events.
        rho, labels = with_white_noise(ket, 0.922), rs.plan(halving, 4)
        full = rs.run("pauli", rho, shots=3000, seed=row)
        subset = full.select([full.measurement.labels.index(label) for label in labels])
        equal = rs.run("pauli", rho, shots=3000 * 15 // 81, seed=row + 2)
        data = {
            "full, 81 x 3000": full,
            "overlapping, 15 of them": subset,
            "full, equal events": equal,
        }
        fits = {name: rs.fit_marginals(dataset, bayes, seed=1) for name, dataset in data.items()}
        draw(axes[3 * row : 3 * row + 2], ket, fits, title)
    phases = rs.fit_phases(fits["overlapping, 15 of them"], rotated, [3, 0])
    print("Phases in degrees (true 175, -21):", *(rs.Interval(*np.degrees(p)) for p in phases))
    first, second = np.linspace(90, 270, 41), np.linspace(-110, 70, 41)
    whole, pair = rs.fit(full).rho, fits["overlapping, 15 of them"][1, 3].rho
    kets = [[rotated(np.radians([a, b])) for a in first] for b in second]
    maps = {
        "Whole state, full tomography": [[metrics.fidelity(whole, k) for k in row] for row in kets],
        "One pair, overlapping": [
            [metrics.fidelity(pair, metrics.reduced_state(k, [1, 3])) for k in row] for row in kets
        ],
    }
    for ax, (title, values) in zip(axes[2::3], maps.items(), strict=False):
        drawn.colorbar(ax.contourf(first, second, values, 20), ax=ax, label="Fidelity")
        ax.plot(175, -21, "r+")
        ax.set(title=title, xlabel=r"$\theta_1$ (degrees)", ylabel=r"$\theta_2$ (degrees)")
    six = rs.run(halving, with_white_noise(ghz(3), 0.85), shots=700, seed=5)
    draw(
        axes[6:8],
        ghz(3),
        {"overlapping, 21 x 700": rs.fit_marginals(six, bayes, seed=1)},
        "GHZ, 6 photons",
    )
    axes[8].set_axis_off()
    keep(drawn, "overlapping")
