"""Where a comparison's trials run: here and in helper processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

from rhoscope.core.errors import RhoscopeError
from rhoscope.protocols.base import Contender
from rhoscope.studies.compare.trials import Bench, Study, run_trials

Task: TypeAlias = tuple[Study, Contender, int, range]
Rows: TypeAlias = list[list[float]]
Mapper: TypeAlias = Callable[[list[Task]], Iterator[Rows]]
"""Runs tasks, and yields their results in order."""

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
_IDLE_SECONDS = 300
"""How long helpers wait for another comparison."""


def mapper(workers: int, scheduler: str | None, bench: Bench) -> AbstractContextManager[Mapper]:
    """`workers` counts this process; -1 is every core."""
    return _local(workers, bench) if scheduler is None else _cluster(scheduler)


def _warm_up(bench: Bench) -> None:
    """Load what the device and its compiler need, which takes seconds."""
    bench.device.physical_qubits(bench.preparation)


def helper_processes(count: int) -> Any:
    from loky import cpu_count, get_reusable_executor

    share = str(max(cpu_count() // (count + 1), 1))
    limits = dict.fromkeys(_THREAD_LIMITS, share)
    return get_reusable_executor(count, timeout=_IDLE_SECONDS, env=limits)


@contextmanager
def _local(workers: int, bench: Bench) -> Iterator[Mapper]:
    """This process works too, so a short study never waits for its helpers to start."""
    from loky import cpu_count

    helpers = workers - 1 if workers > 0 else cpu_count() + workers
    if helpers < 1:
        yield lambda tasks: (run_trials(*task) for task in tasks)
        return
    # Each helper has a thread that hands it one task at a time. The rest can still be taken back.
    processes, couriers = helper_processes(helpers), ThreadPoolExecutor(helpers)

    def by_a_helper(work: Callable[..., Any], *arguments: Any) -> Any:
        return processes.submit(work, *arguments).result()

    def shared(tasks: list[Task]) -> Iterator[Rows]:
        offered = [couriers.submit(by_a_helper, run_trials, *task) for task in tasks]
        done_here: dict[int, Rows] = {}
        for index, future in enumerate(offered):
            for later in range(index, len(tasks)):
                if future.done():
                    break
                if later not in done_here and offered[later].cancel():
                    done_here[later] = run_trials(*tasks[later])
            yield done_here[index] if index in done_here else future.result()

    for _ in range(helpers):
        couriers.submit(by_a_helper, _warm_up, bench)
    try:
        yield shared
    except BaseException:
        couriers.shutdown(wait=False, cancel_futures=True)
        processes.shutdown(kill_workers=True)
        raise
    couriers.shutdown(wait=False)


@contextmanager
def _cluster(scheduler: str) -> Iterator[Mapper]:
    try:
        from distributed import Client
    except ImportError:
        raise RhoscopeError(
            'A scheduler needs Dask. Install the extra: pip install ".[dask]".'
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise RhoscopeError(
            f"No Dask scheduler answers at {scheduler}. Check the address."
        ) from None

    def on_cluster(tasks: list[Task]) -> Iterator[Any]:
        futures = [client.submit(run_trials, *task, pure=False) for task in tasks]
        return (future.result() for future in futures)

    with client:
        yield on_cluster
