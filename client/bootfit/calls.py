"""An analysis in one call: `fit`, `average` and `run`."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any, cast

import numpy as np

from bootfit.client import Client
from bootfit.embedded import default_client
from bootfit.errors import BootfitError, Refused
from bootfit.fit_arguments import spec_and_data
from bootfit.job import Job
from bootfit.progress import job_progress
from bootfit.results import AverageResult, FitResult, Result
from bootfit.settings import find_server
from bootfit.spec_files import SpecSource, load_spec
from bootfit.tracing.arguments import Function
from bootfit.tracing.functions import TracedFunction
from bootfit.tracing.specs import TracedSpec

_BAR_AFTER = 0.4  # seconds; a quicker job shows none


def fit(
    model: str | Function,
    x: Any = None,
    y: Any = None,
    p0: Any = None,
    sigma: Any = None,
    *,
    bounds: Any = None,
    data: Any = None,
    client: Client | None = None,
    cache: bool = True,
    progress: bool = True,
    **keys: Any,
) -> FitResult:
    """Fit a formula such as "A*exp(-k*x)", or a function f(x, A, k) written with numpy.

    `x`, `y`, `p0`, `sigma` and `bounds` are as for scipy's curve_fit with absolute_sigma=True: `sigma` is a number,
    an array or a covariance matrix. Start values are searched for if `p0` is left out. `p0` and `bounds` may also be
    dicts by parameter, and `x` a dict by variable. With `data`, names of its columns stand in place of arrays.

    Further keywords are keys of the spec, such as profile=True, simulate=10_000 or derived={"tau": "1/k"}. In
    `sigma_x`, `sample`, `where` and a parameter's `per`, an array may stand for a column. The rest is as for `run`.
    """
    spec, data = spec_and_data(model, x, y, p0, bounds, data, {"sigma": sigma} | _of_kind("fit", keys))
    return cast(FitResult, run(spec, data, client=client, cache=cache, progress=progress))


def average(
    data: Any,
    quantities: Mapping[str, str] | Sequence[str] | str | None = None,
    *,
    client: Client | None = None,
    cache: bool = True,
    progress: bool = True,
    **keys: Any,
) -> AverageResult:
    """Average raw data: a dict of arrays, a data frame, an array, or files.

    `quantities` are formulas such as "mean(m^4) / mean(m^2)^2", by name or in a list. Without them, every column's
    mean is given. Further keywords are keys of the spec, such as group_by="L" or bootstrap=10_000. The rest is as
    for `run`.
    """
    if not isinstance(quantities, Mapping):
        quantities = {text: text for text in ([quantities] if isinstance(quantities, str) else quantities or ())}
    spec = _of_kind("average", keys) | {"quantities": quantities}
    return cast(AverageResult, run(spec, data, client=client, cache=cache, progress=progress))


def run(
    spec: SpecSource,
    data: Any = None,
    *,
    client: Client | None = None,
    cache: bool = True,
    progress: bool = True,
) -> Result:
    """Run a spec, which is a dict, a typed spec or a path, on its own data or on `data`, and wait for the result.

    Without a `client`, the job goes to the group's server if one is set up, and otherwise to a private one that is
    kept until the program ends. An equal job's stored result is taken, unless `cache` is False. Ctrl-C cancels a
    private job, and leaves one on a server running.
    """
    traced = TracedSpec(spec if isinstance(spec, Mapping) else {})
    local = load_spec(traced.keys if isinstance(spec, Mapping) else spec)  # refused before a service starts
    is_private = client is None and find_server() is None
    job = (client or default_client()).submit(local, data, cache=cache)
    result = _awaited(job, is_private, progress)
    if isinstance(result, FitResult) and (model := traced.functions.get("model")):
        _check_at_the_minimum(model, result)
        return result.in_order(model.arguments.parameters)
    return result


def _of_kind(kind: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    if keys.get("kind", kind) != kind:
        raise Refused("other kinds of analysis go through bootfit.run(spec, data)", "kind")
    return {key: value for key, value in keys.items() if value is not None} | {"kind": kind}


def _awaited(job: Job, is_private: bool, progress: bool) -> Result:
    waiting = "starting workers" if is_private else "waiting for a worker"
    try:
        with job_progress(waiting, _BAR_AFTER) if progress else nullcontext() as advance:
            return job.result(progress=advance)
    except KeyboardInterrupt as interruption:
        if is_private:
            with suppress(BootfitError):
                job.cancel()
        else:
            interruption.add_note(f"The job goes on, at {job.url}. To stop it: bootfit cancel {job.id}")
        raise


def _check_at_the_minimum(model: TracedFunction, result: FitResult) -> None:
    """Before the fit, the comparison could only be made at guessed values, where the model may well vanish."""
    x = {name: np.array([point.x[name] for point in result.points]) for name in model.arguments.variables}
    fitted = {name.partition("[")[0]: one.value for name, one in result.parameters.items() if one.value is not None}
    model.check(x, fitted)
