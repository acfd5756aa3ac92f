"""Timing helpers shared by the benchmarks."""

import statistics
import time
from collections.abc import Callable


def median_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median wall time of `work`."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def report_ratio(work: str, ours: float, peer: str, theirs: float, goal: float) -> None:
    """Print one row: both times, their ratio, and whether it meets the goal."""
    ratio = theirs / ours
    verdict = "met" if ratio >= goal else "MISSED"
    print(
        f"{work}: {ours:.4g} s; {peer}: {theirs:.4g} s; {ratio:.1f}x (goal {goal:g}x, {verdict})",
        flush=True,
    )
