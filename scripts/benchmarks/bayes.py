"""The default sampler against pCN on the frequency comb. Usage: bayes [SECONDS OF PCN AT d = 5]."""

import sys

from benchmarks._timing import in_own_process

CODE = """
import psutil, threading
from rhoscope.estimators.bayes.samplers.driver import diagnose
peak, me = [0], psutil.Process()
def watch():
    while True:
        peak[0] = max(peak[0], sum(p.memory_info().rss for p in [me, *me.children()]))
        time.sleep(0.2)
threading.Thread(target=watch, daemon=True).start()
state = rs.prepare("comb:{dim}:25")
data = rs.run("comb", state, "poisson", shots=2500, seed=1)
estimate = rs.fit(data, rs.Bayes({options}), seed=1)
values = (estimate.uncertainty.samples @ state.target @ state.target.conj()).real
rhat, ess = diagnose(values.reshape(1, estimate.diagnostics["chains"], -1, 1))
result = dict(estimate.diagnostics, seconds=estimate.seconds, fidelity=values.mean(),
              sd=values.std(), rhat=rhat[0], ess=ess[0], memory=peak[0] / 1e9)
"""


def sample(name: str, dim: int, options: str) -> dict:
    result, peak = in_own_process(CODE.format(dim=dim, options=options))
    print(
        f"d = {dim}, {name}: {result['seconds']:.0f} s, fidelity {result['fidelity']:.3f} +/- "
        f"{result['sd']:.3f}, R-hat {result['rhat']:.3f}, {result['ess']:.0f} effective samples, "
        f"acceptance {result['acceptance']:.2f}, {max(peak, result['memory']):.2f} GB with workers",
        flush=True,
    )
    return result


def main() -> None:
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 300
    ours, theirs = (
        sample("HMC", 5, "'bures', ess=1000"),
        sample("pCN", 5, f"sampler='pcn', seconds={seconds}"),
    )
    # pCN is charged only for the half of its run that it keeps; HMC also pays for its warm-up.
    rates = ours["ess"] / ours["seconds"], theirs["ess"] / (theirs["seconds"] / 2)
    print(
        f"Effective samples a second: {rates[0]:.3g} against {rates[1]:.3g}; "
        f"{rates[0] / rates[1]:.0f}x (goal 30x)"
    )
    wide = sample("HMC", 8, "'bures', rhat=1.05, ess=200")
    spiked = sample("HMC, spiked prior", 8, "rhat=1.05, ess=200")
    print(
        f"The spiked prior takes {spiked['seconds'] / wide['seconds']:.2f} times as long (goal 2)"
    )
    sample("pCN in the same time", 8, f"sampler='pcn', seconds={wide['seconds']}")
