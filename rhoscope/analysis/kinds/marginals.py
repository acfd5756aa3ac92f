"""The analysis of few-qubit marginals, in place of a whole state."""

from rhoscope.analysis.methods import marginal_methods
from rhoscope.analysis.plots import pair_plot
from rhoscope.circuits.preparation import Preparation
from rhoscope.core import quantities
from rhoscope.core.summary import Summary
from rhoscope.estimators.marginals.estimate import Marginals


def describe_marginals(summary: Summary, marginals: Marginals, target: Preparation | None) -> None:
    if target is None:
        marginals._add_to(summary)
    else:
        marginals._add_to(
            summary, quantities.fidelity_to(target.marginals(list(marginals))), target.name
        )
    entries = summary.values["marginals"]
    for key in ("fidelity", "concurrence") if "concurrence" in entries[0] else ():
        if key in entries[0]:
            values = [entry[key] for entry in entries]
            summary.plots.append(pair_plot(marginals, values, key.capitalize()))
    summary.methods += marginal_methods(marginals)
