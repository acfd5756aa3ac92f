"""Control of the BLAS thread pools, so that users need set no environment variable."""

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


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
