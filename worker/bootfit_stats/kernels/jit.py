"""numba's decorators, with this package's options and with the functions' types kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bootfit_stats.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(signature: str) -> Callable[[Function], Function]:
    """A loop called from Python. It releases the GIL, so that a worker's heartbeat goes on."""

    def compiled(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher._cache = stored = KernelCache(function, signature)
            with stored.exclusively():
                dispatcher.compile(signature)
            dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return compiled


def step(function: Function) -> Function:
    """A part of a kernel."""
    return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A small part that must be copied into its caller's loop, or that loop is not vectorised."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
