"""What the client raises. All of it derives from `BootfitError`."""

from bootfit.schema.refusal import BootfitError, Refused

__all__ = [
    "BootfitError",
    "DataRefused",
    "JobCancelled",
    "JobFailed",
    "JobTimeout",
    "NotAllowed",
    "NotFinished",
    "NotFound",
    "Refused",
    "ServerError",
    "Unreachable",
]


class Unreachable(BootfitError):
    """No server is named, or it does not answer, or it is too busy. It may have asked for `retry_after` seconds."""

    retry_after = 0.0


class ServerError(BootfitError):
    """The server answered, but could not do what was asked."""


class NotAllowed(BootfitError):
    """The token is missing or wrong, or its user may not do this."""


class NotFound(BootfitError):
    """There is no such job, dataset or set of replicas."""


class NotFinished(BootfitError):
    """The job is still queued or running."""


class JobTimeout(NotFinished, TimeoutError):
    """The wait ran out. The job goes on."""


class JobFailed(BootfitError):
    """The job ended without a result."""


class JobCancelled(JobFailed):
    pass


class DataRefused(Refused, JobFailed):
    """The job failed because its data does not suit its spec, as with an error bar of zero."""
