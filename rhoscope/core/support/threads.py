"""The use of cores, and control of the BLAS thread pools, so that users need set nothing."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


@cache
def _controller(scipy_loaded: bool) -> Any:
    # SciPy brings a second BLAS; the argument makes the cache look again once it is loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Run the enclosed work on one BLAS thread.

    On small matrices, and whenever NumPy's and SciPy's pools alternate, idle threads spin
    and cost more than they give. One thread also makes rounding independent of the core count.
    """
    return _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _cores() -> int:
    from joblib import cpu_count

    # Inside a worker process this variable holds the worker's share of the cores.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(share) if share.isdigit() else 8, cpu_count()))


def _mark_as_pool_thread() -> None:
    _this_thread.in_pool = True


@cache
def _pool_of(process: int) -> ThreadPoolExecutor:
    """Kept, since starting a thread takes as long as much of this work. A fork makes its own."""
    return ThreadPoolExecutor(_cores(), "rhoscope", _mark_as_pool_thread)


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``[work(item) for item in items]``. Work that is itself shared out is not shared again."""
    if len(items) < 2 or getattr(_this_thread, "in_pool", False) or _cores() == 1:
        return [work(item) for item in items]
    return list(_pool_of(os.getpid()).map(work, items))
