"""Timing helpers shared by the benchmarks."""

import json
import statistics
import subprocess
import sys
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


def in_own_process(code: str) -> tuple[dict, float]:
    """Run `code`, which sets a dict `result`; return that, and the peak memory in GB."""
    program = (
        "import json, resource, time, warnings; warnings.simplefilter('ignore')\n"
        f"import numpy as np, rhoscope as rs\n{code}\n"
        "print(json.dumps([result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    result, peak = json.loads(done.stdout.splitlines()[-1])
    return result, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
