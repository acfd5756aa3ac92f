"""Where a comparison's trials run: here, in worker processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator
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
"""How long workers wait for another comparison."""


def mapper(workers: int, scheduler: str | None, bench: Bench) -> AbstractContextManager[Mapper]:
    """`workers` is the number of processes; 1 is this one alone, and -1 one for each core."""
    return _local(workers, bench) if scheduler is None else _cluster(scheduler)


def _warm_up(bench: Bench) -> None:
    """Load what the device and its compiler need, which takes seconds."""
    bench.device.physical_qubits(bench.preparation)


def worker_processes(count: int) -> Any:
    from loky import cpu_count, get_reusable_executor

    share = str(max(cpu_count() // count, 1))
    limits = dict.fromkeys(_THREAD_LIMITS, share)
    return get_reusable_executor(count, timeout=_IDLE_SECONDS, env=limits)


@contextmanager
def _local(workers: int, bench: Bench) -> Iterator[Mapper]:
    from loky import cpu_count

    count = workers if workers > 0 else cpu_count() + 1 + workers
    if count < 2:
        yield lambda tasks: (run_trials(*task) for task in tasks)
        return
    processes = worker_processes(count)
    for _ in range(count):
        processes.submit(_warm_up, bench)
    try:
        yield (
            lambda tasks: (
                processes.map(run_trials, *zip(*tasks, strict=True)) if tasks else iter(())
            )
        )
    except BaseException:
        processes.shutdown(kill_workers=True)
        raise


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
