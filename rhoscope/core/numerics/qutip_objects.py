"""QuTiP's objects as arrays, and back. QuTiP is imported only to make one.

Its tensor products are in the order of `numpy.kron`, so the matrix is the same as ours, and its
first factor is our last qubit.
"""

from collections.abc import Sequence
from typing import Any

from rhoscope.core.errors import RhoscopeError
from rhoscope.core.numerics.arrays import Array


def is_qobj(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "isbra")


def as_array(value: Any) -> Any:
    """The ket or matrix of a `Qobj`, in which a bra stands for its ket. Anything else is kept."""
    if not is_qobj(value):
        return value
    if value.issuper or value.isoperket or value.isoperbra:
        raise RhoscopeError(f"A QuTiP {value.type} is not a state. Give a ket or a density matrix.")
    return (value.dag() if value.isbra else value).full()


def _qutip() -> Any:
    try:
        import qutip
    except ImportError:
        raise RhoscopeError("QuTiP is not installed. Install it with: pip install qutip") from None
    return qutip


def choi_of(superoperator: Any) -> Array:
    """The Choi matrix, with the input as its left factor as in Qiskit."""
    return _qutip().to_choi(superoperator).full()


def state_qobj(rho: Array, dims: Sequence[int]) -> Any:
    return _qutip().Qobj(rho, dims=[list(dims)] * 2)


def channel_qobj(choi: Array, dims: Sequence[int]) -> Any:
    """The superoperator of a Choi matrix whose input and output both have these sites."""
    qutip, space = _qutip(), [list(dims)] * 2
    return qutip.to_super(qutip.Qobj(choi, dims=[space, space], superrep="choi"))
