"""JAX as a peer, where it is installed: Levenberg-Marquardt for one replica, mapped over all and compiled."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.race import Peer
from bootfit.schema.table import Floats

_MOST_STEPS = 1000
_ENOUGH = 1e-8  # in chi2, as for bootfit's refits


def peers(
    residuals: Callable[[Any, Any, Any], Any], best: Floats, replicas: Callable[[int], Floats], index: int, count: int
) -> list[Peer]:
    """`residuals(parameters, data, library)` are whitened. The figure is the spread of the parameter at `index`."""
    if find_spec("jax") is None:
        return []
    import jax

    jax.config.update("jax_enable_x64", True)
    library = jax.numpy

    def refit(data: Any) -> Any:
        def step(state: Any) -> Any:
            values, damping, _, number = state
            excess, jacobian = residuals(values, data, library), jax.jacfwd(residuals)(values, data, library)
            normal, pull = jacobian.T @ jacobian, -jacobian.T @ excess
            move = library.linalg.solve(normal + damping * library.diag(library.diag(normal)), pull)
            better = library.sum(residuals(values + move, data, library) ** 2) < excess @ excess
            return (
                library.where(better, values + move, values),
                damping * library.where(better, 1 / 3, 4),
                pull @ move,
                number + 1,
            )

        return jax.lax.while_loop(
            lambda state: (state[2] > _ENOUGH) & (state[3] < _MOST_STEPS), step, (best, 1e-6, 1.0, 0)
        )[0]

    refit_all = jax.jit(jax.vmap(refit))
    return [
        Peer(
            "JAX under `vmap`, compiled beforehand",
            lambda count: np.array([np.std(np.asarray(refit_all(replicas(count)))[:, index])]),
            count,
        )
    ]
