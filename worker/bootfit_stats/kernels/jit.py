"""numba's decorators, with this package's options and with the functions' types kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str) -> Callable[[Function], Function]:
    """A loop called from Python. It releases the GIL, so that a worker's heartbeat goes on."""
    decorate = numba.njit(signature, cache=True, nogil=True, error_model="numpy")
    return cast(Callable[[Function], Function], decorate)


def step(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A small part that must be copied into its caller's loop, or that loop is not vectorised."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
