"""Figs. 2 to 4, 6 and 7(d) of Lu et al., from simulated counts. Takes some minutes."""

import itertools

import numpy as np
from reproductions._common import figure, keep
from studies._common import repeat

import rhoscope as rs
from rhoscope.core.metrics import fidelity
from rhoscope.core.support.threads import one_blas_thread
from rhoscope.estimators.bayes.posterior import Ginibre
from rhoscope.estimators.bayes.samplers.walks import CrankNicolson

PUBLISHED = {3: (0.958, 1.523), 4: (0.940, 1.911), 5: (0.917, 2.198)}
BAYES = rs.Bayes("bures", rhat=1.1, ess=60, seconds=300)
PAIRS = 2500


def waveguide(dim: int):
    return rs.run(rs.Comb(21, 2.5), f"comb:{dim}", "poisson", shots=PAIRS, seed=dim)


def ring(dim: int):
    return rs.run(rs.Comb(30, 3.4), f"comb:{dim}:25:0", "poisson", shots=PAIRS, seed=dim)


def bars(ax, x, intervals, **style) -> None:
    value, low, high = np.transpose(intervals)
    ax.errorbar(x, value, [value - low, high - value], marker="o", markersize=3, **style)


def figures_2_and_3() -> None:
    (two, left), (three, right) = figure(2, 2), figure(2, 3)
    counts = (1, 4, 7, 14, 21)
    for index, (dim, (published, negativity)) in enumerate(PUBLISHED.items()):
        data, state = waveguide(dim), f"comb:{dim}"
        fits = {r: rs.fit(data.select(range(r)), BAYES, seed=1) for r in counts}
        bars(left[0], counts, [fit.fidelity(state) for fit in fits.values()], label=f"d = {dim}")
        left[0].plot(21.6, published, "*", color=f"C{index}")
        rs.plot_state(state, right[index]).set_title(f"Ideal, d = {dim}")
        rs.plot_state(fits[21], right[3 + index]).set_title(f"Retrieved, d = {dim}")
        print(
            f"d = {dim}: fidelity {fits[21].fidelity(state)} (published {published}), "
            "log-negativity "
            f"{fits[21].log_negativity()} (published {negativity}); "
            f"{sum(fit.converged for fit in fits.values())} of {len(fits)} fits converged"
        )
    for ax, r in zip(left[1:], (1, 4, 14), strict=True):
        rs.plot_state(fits[r], ax).set_title(f"d = 5, R = {r}")
    left[0].set(xlabel="Settings R", ylabel="Fidelity", title="Stars: published")
    left[0].legend()
    keep(two, "comb-2")
    keep(three, "comb-3")


def figure_4() -> None:
    drawn, axes = figure(3, 3)
    dims, fits = np.arange(2, 9), []
    for dim, ax in zip(dims.tolist(), axes, strict=False):
        fits.append(rs.fit(ring(dim), BAYES, seed=1))
        rs.plot_state(fits[-1], ax).set_title(
            f"d = {dim}" + ", not converged" * (not fits[-1].converged)
        )
    weights = np.array([(car - 1) / (car - 1 + dims) for car in (17, 30)])
    band = ((dims**2 - 1) * weights + 1) / dims**2
    bars(axes[7], dims, [fit.fidelity(f"comb:{d}:25:0") for d, fit in zip(dims, fits, strict=True)])
    bars(axes[8], dims, [fit.log_negativity() for fit in fits], label="simulated, CAR 25")
    for ax, values, label in (
        (axes[7], band, "Fidelity"),
        (axes[8], np.log2(dims * band), "Log-negativity (bits)"),
    ):
        ax.fill_between(dims, *values, alpha=0.2, label="CAR 17 to 30")
        ax.set(xlabel="d", ylabel=label)
    axes[8].errorbar(8, 2.50, 0.08, fmt="*", color="black", label="published")
    axes[8].plot(dims, np.log2(dims), "s", color="grey", label="maximal")
    axes[8].legend()
    print(f"d = 8: log-negativity {fits[-1].log_negativity()} (published 2.50 +/- 0.08)")
    keep(drawn, "comb-4")


CURVES = [(waveguide, d) for d in (3, 4, 5)] + [(ring, d) for d in range(2, 9)]


def sequential_fidelities(index: int) -> list[float]:
    """Eq. 16 along one pCN chain of 1,024 draws, with the thinning doubled up to 32."""
    make, dim = CURVES[index]
    data, rng = make(dim), np.random.default_rng(index)
    chart = Ginibre(data, data.table[None], None)
    kernel, position = CrankNicolson(chart.likelihood), chart.start(1, rng)
    tuning, states, means = kernel.start(position), [], []
    with one_blas_thread():
        for segment in range(1, 129):
            draws, records = kernel.advance(position, tuning, 16, 16, rng, warming=False)
            position, tuning = draws[:, :, -1], kernel.tune(tuning, draws, records, segment)
            states.append(chart.states(draws[:, 0])[0].mean(axis=0))
            if segment >= 4 and segment & (segment - 1) == 0:
                means.append(np.mean(states, axis=0))
    return [float(fidelity(a, b)) for a, b in itertools.pairwise(means)]


def figures_6_and_7() -> None:
    drawn, axes = figure(1, 3)
    for (make, dim), curve in zip(CURVES, repeat(sequential_fidelities, len(CURVES)), strict=True):
        axes[make is ring].plot(range(1, 6), curve, "o-", label=f"d = {dim}")
    for ax, title in zip(axes, ("Waveguide", "Ring"), strict=False):
        ax.axhline(0.99, color="grey", linestyle=":")
        ax.set(
            title=f"{title} (published: above 0.99 by n = 14)",
            xlabel="n = log2 of the thinning",
            ylabel="Sequential fidelity",
        )
        ax.legend(fontsize="small")
    for index in (4, 8, 16):
        values = np.log10(rs.comb_singular_values(8, index, trials=2000)).ravel()
        axes[2].hist(values, np.linspace(-4, 1, 150), alpha=0.6, label=f"largest index {index}")
    axes[2].set(xlabel="log10 of the singular value", ylabel="Count", title="d = 8, 16 settings")
    axes[2].legend()
    keep(drawn, "comb-6-7")


def main() -> None:
    figures_2_and_3()
    figure_4()
    figures_6_and_7()
