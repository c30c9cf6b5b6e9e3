"""How much a job may ask for. A server takes each limit from BOOTFIT_ and its name in capitals."""

from collections.abc import Iterator

from pydantic import BaseModel, Field

from bootfit.schema.formula.parser import MAX_DEPTH, MAX_LENGTH
from bootfit.schema.formula.tree import Formula, Node, Operation
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import MAX_REPLICAS, AverageSpec, FitSpec, Spec


class Limits(BaseModel, frozen=True, defer_build=True):
    max_upload_bytes: int = Field(default=2**31, gt=0)
    max_columns: int = Field(default=10_000, gt=0)
    max_formula_length: int = Field(default=10_000, gt=0, le=MAX_LENGTH)
    max_formula_depth: int = Field(default=MAX_DEPTH, gt=0, le=MAX_DEPTH)
    max_parameters: int = Field(default=500, gt=0)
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
            raise Refused(self.exceeded(limit, finding.format(f"{amount:,.0f}")), field)


def check_sizes(spec: Spec, limits: Limits) -> None:
    """What can be refused before any formula is parsed."""
    for field, text in _texts(spec):
        limits.require("max_formula_length", len(text or ""), "the formula has {} characters", field)
    for method in ("bootstrap", "simulate"):
        if resampling := getattr(spec, method, None):
            limits.require("max_replicas", resampling.replicas, "{} replicas are asked for", f"{method}.replicas")


def check_depth(formula: Formula, limits: Limits) -> None:
    limits.require("max_formula_depth", _depth(formula.root), "the formula is {} operations deep", formula.field)


def _depth(node: Node) -> int:
    return 1 + max(map(_depth, node.operands)) if isinstance(node, Operation) else 0


def _texts(spec: Spec) -> Iterator[tuple[str, str | None]]:
    yield "where", spec.where
    if isinstance(spec, AverageSpec):
        yield from ((f"quantities.{name}", text) for name, text in spec.quantities.items())
        return
    yield from (("y", spec.y), ("sigma", spec.sigma))
    if isinstance(spec.x, dict):
        yield from ((f"x.{name}", text) for name, text in spec.x.items())
    if isinstance(spec, FitSpec):
        yield "model", spec.model
        yield from ((f"derived.{name}", text) for name, text in spec.derived.items())
    else:
        for index, one in enumerate(spec.candidates):
            yield from ((f"candidates[{index}].model", one.model), (f"candidates[{index}].where", one.where))
