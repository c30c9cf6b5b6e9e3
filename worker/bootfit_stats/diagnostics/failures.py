"""Quantities and replicas that could not be computed."""

from bootfit_stats.diagnostics.findings import Findings

_LEFT_OUT = (
    "The resampled errors and limits leave them out, and are biased unless they are few. "
    "Take more data, or use a formula that is defined wherever the noise can reach."
)


def flag_failed_replicas(subject: str, stage: str, failed: int, findings: Findings) -> None:
    findings.add("failed_replicas", f"{subject} is not finite in {failed:,} replicas of `{stage}`", _LEFT_OUT)


def flag_failed_refits(stage: str, failed: int, replicas: int, findings: Findings) -> None:
    finding = f"{failed:,} of the {replicas:,} refits of `{stage}` reached no minimum"
    findings.add("failed_replicas", finding, _LEFT_OUT)


def flag_undefined(subject: str, reason: str | None, findings: Findings) -> None:
    """`reason` is why a solve() or the like gave no answer."""
    if reason:
        advice = "Check the range of the search. What is computed from this passes over it."
        findings.add("undefined", f"{subject} has no value: {reason.rstrip('.')}", advice)
    else:
        advice = "Its formula is singular there, or rests on something that the data does not fix."
        findings.add("undefined", f"{subject} has no finite value and error", advice)
