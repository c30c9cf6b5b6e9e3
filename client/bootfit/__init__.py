"""Averages, fits and error bars that can be trusted: the client of the bootfit service."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bootfit.calls import average, fit, run
    from bootfit.client import Client
    from bootfit.embedded import default_client, local
    from bootfit.errors import (
        BootfitError,
        DataRefused,
        JobCancelled,
        JobFailed,
        JobTimeout,
        NotAllowed,
        NotFinished,
        NotFound,
        Refused,
        ServerError,
        Unreachable,
    )
    from bootfit.job import Job, as_completed
    from bootfit.reproduction import Reproduction
    from bootfit.results import AverageResult, FitResult, SelectResult, StepsResult
    from bootfit.schema.results import Diagnostic, Estimate
    from bootfit.schema.specs import (
        AverageSpec,
        Candidate,
        Contour,
        FitSpec,
        Parameter,
        Resampling,
        Scans,
        SelectSpec,
        StepsSpec,
    )
    from bootfit.schema.wire import Dataset, JobStatus, StreamInfo, Workforce
    from bootfit.streams.stream import Stream

__all__ = [
    "AverageResult",
    "AverageSpec",
    "BootfitError",
    "Candidate",
    "Client",
    "Contour",
    "DataRefused",
    "Dataset",
    "Diagnostic",
    "Estimate",
    "FitResult",
    "FitSpec",
    "Job",
    "JobCancelled",
    "JobFailed",
    "JobStatus",
    "JobTimeout",
    "NotAllowed",
    "NotFinished",
    "NotFound",
    "Parameter",
    "Refused",
    "Reproduction",
    "Resampling",
    "Scans",
    "SelectResult",
    "SelectSpec",
    "ServerError",
    "StepsResult",
    "StepsSpec",
    "Stream",
    "StreamInfo",
    "Unreachable",
    "Workforce",
    "as_completed",
    "average",
    "default_client",
    "fit",
    "local",
    "run",
]

_MODULES = ("errors", "schema.specs", "schema.results", "schema.wire", "results", "job", "client", "embedded", "calls")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Names load on first use: the server's processes import this package too, and need no HTTP client."""
        if name == "__version__":
            return import_module("importlib.metadata").version("bootfit")
        for module in _MODULES if name in __all__ else ():
            if hasattr(loaded := import_module(f"bootfit.{module}"), name):
                return getattr(loaded, name)
        raise AttributeError(f"module 'bootfit' has no attribute {name!r}")
