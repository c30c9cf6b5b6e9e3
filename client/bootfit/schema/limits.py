"""How much a job may ask for. A server takes each limit from BOOTFIT_ and its name in capitals."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from bootfit.schema.formula.parser import MAX_DEPTH, MAX_LENGTH
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import MAX_REPLICAS, Spec, StepsSpec


class OverQuota(Refused):
    """More than this server allows."""


class Limits(BaseModel, frozen=True, defer_build=True):
    max_upload_bytes: int = Field(default=2**31, gt=0)
    max_columns: int = Field(default=10_000, gt=0)
    max_formula_length: int = Field(default=10_000, gt=0, le=MAX_LENGTH)
    max_formula_depth: int = Field(default=MAX_DEPTH, gt=0, le=MAX_DEPTH)
    max_parameters: int = Field(default=5000, gt=0)
    max_steps: int = Field(default=100, gt=0)
    max_table_cells: int = Field(default=10**6, gt=0)
    max_replicas: int = Field(default=10**7, gt=0, le=MAX_REPLICAS)
    max_replica_values: int = Field(default=2 * 10**8, gt=0)  # 1.6 GB, which one process must hold to summarise them
    max_work_seconds: float = Field(default=10**6, gt=0)
    max_job_seconds: float = Field(default=2 * 10**6, gt=0)
    max_queued_jobs: int = Field(default=10_000, gt=0)

    def exceeded(self, limit: str, finding: str) -> str:
        return f"{finding}; the limit is {getattr(self, limit):,.12g} (BOOTFIT_{limit.upper()})"

    def require(self, limit: str, amount: float, finding: str, field: str | None = None) -> None:
        """`finding` has a {} for the amount."""
        if amount > getattr(self, limit):
            raise OverQuota(self.exceeded(limit, finding.format(f"{amount:,.0f}")), field)


def check_sizes(spec: Spec, limits: Limits) -> None:
    """What can be refused before any formula is parsed."""
    if isinstance(spec, StepsSpec):
        limits.require("max_steps", len(spec.steps), "there are {} steps", "steps")
    for field, value in _values(spec.model_dump(), ""):
        if isinstance(value, str):
            limits.require("max_formula_length", len(value), "the formula has {} characters", field)
        elif field.endswith(("bootstrap.replicas", "simulate.replicas")) and isinstance(value, int):
            limits.require("max_replicas", value, "{} replicas are asked for", field)


def _values(given: object, field: str) -> Iterator[tuple[str, object]]:
    if isinstance(given, dict):
        for key, value in given.items():
            if not (key == "covariance" and isinstance(value, list)):
                yield from _values(value, f"{field}.{key}" if field else key)
    elif isinstance(given, list):
        for index, value in enumerate(given):
            yield from _values(value, f"{field}[{index}]")
    else:
        yield field, given
