"""numba's decorators, with this package's options and with the functions' types kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bootfit_stats.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# The wrappers through which Python and C would call a part take a fifth of the compiler's time. A part makes no
# arrays, so it need not count references, which takes a locked instruction each time.
_PART = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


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
    """A part of a kernel. Python cannot call it, and it cannot make arrays."""
    return cast(Function, numba.njit(**_PART)(function))


def inlined(function: Function) -> Function:
    """A small part that must be copied into its caller's loop, or that loop is not vectorised."""
    return cast(Function, numba.njit(**_PART, forceinline=True)(function))
