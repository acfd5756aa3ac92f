"""Figs. 4, 6, 8 and 9 of Temporao et al. on 10,000 states, and HOM against Pauli per copy."""

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_experiments.library import StateTomography
from reproductions._common import figure, keep
from reproductions._hom_sweep import directions, paper_error, sweep
from studies._common import repeat

import rhoscope as rs
from rhoscope.optics.hom_settings import STOKES

COPIES = 120_000


def vector(rho) -> np.ndarray:
    return np.einsum("aij,ji->a", STOKES, rho).real


def standard_error(stokes, shots: int, seed: int) -> float:
    """Eq. 19 for the state that qiskit-experiments reconstructs."""
    data = StateTomography(rs.photon(stokes).circuit).run(
        AerSimulator(), shots=shots, seed_simulator=seed
    )
    estimated = vector(
        data.block_for_results().analysis_results("state", dataframe=True).iloc[0].value.data
    )
    return float(np.square((estimated**2 - stokes**2) / 2).sum())


def per_copy(seed: int, dop: float) -> list[float]:
    """Squared Stokes error times copies, for the joint fit, the closed form and Pauli."""
    stokes = dop * directions(1, np.random.default_rng(seed))[0]
    hom = rs.run("hom", rs.photon(stokes), shots=COPIES // 16, seed=seed)
    pauli = rs.run("pauli", rs.photon(stokes), shots=COPIES // 3, seed=seed)
    fits = (
        (rs.fit(hom), 2 * hom.shots),
        (rs.fit(hom, "linear"), 2 * hom.shots),
        (rs.fit(pauli), COPIES),
    )
    return [copies * np.square(vector(fit.rho) - stokes).sum() for fit, copies in fits]


def main() -> None:
    drawn, axes = figure(2, 3)
    rng = np.random.default_rng(0)
    pure = directions(10_000, rng)
    errors = np.log10(paper_error(pure, sweep(pure, "external", 10_000, rng)))
    dots = axes[0].scatter(np.arctan2(pure[:, 2], pure[:, 1]), np.arccos(pure[:, 0]), c=errors, s=3)
    drawn.colorbar(dots, ax=axes[0], label="log10 error")
    axes[0].set(title="Fig. 4(a)", xlabel="Azimuth", ylabel="Polar angle")
    axes[1].hist(errors, 60, density=True)
    axes[1].set(title="Fig. 4(b)", xlabel="log10 error", ylabel="Density")
    dops = np.linspace(0, 1, 11)
    for ax, kind, title in ((axes[2], "internal", "Fig. 6"), (axes[3], "external", "Fig. 8")):
        sweep_errors = np.array(
            [paper_error(d * pure, sweep(d * pure, kind, 10_000, rng)) for d in dops]
        )
        ax.errorbar(dops, sweep_errors.mean(axis=1), sweep_errors.std(axis=1), fmt="o")
        ax.set(title=f"{title}: {kind}", xlabel="DOP", ylabel="Mean error", yscale="log")
    shots = np.array([10, 100, 1000, 10_000, 100_000])
    axes[4].loglog(
        3 * shots,
        [paper_error(pure, sweep(pure, "external", n, rng)).mean() for n in shots],
        "o-",
        label="swap test",
    )
    standard = [
        np.mean([standard_error(s, int(n), i) for i, s in enumerate(pure[:40])]) for n in shots
    ]
    axes[4].loglog(3 * shots, standard, "s-", label="StateTomography, 40 states")
    axes[4].set(title="Fig. 9", xlabel="Rounds (shots x 3)", ylabel="Mean error")
    axes[4].legend()
    dops, names = (0.0, 0.3, 0.6, 1.0), ("HOM, joint fit", "HOM, closed form", "Pauli")
    means = np.array([repeat(per_copy, 200, dop).mean(axis=0) for dop in dops])
    for name, column in zip(names, means.T, strict=True):
        axes[5].semilogy(dops, column, "o-", label=name)
        print(f"{name}: squared error x copies at DOP {dops}: {column.round(1).tolist()}")
    axes[5].set(title="Signed vector, per copy", xlabel="DOP", ylabel="Squared error x copies")
    axes[5].legend()
    keep(drawn, "hom")
