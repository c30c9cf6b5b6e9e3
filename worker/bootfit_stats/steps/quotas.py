"""The quotas that can be judged only with the data's values at hand."""

from collections.abc import Mapping, Sequence

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.limits import Limits
from bootfit.schema.specs import Parameter
from bootfit_stats.estimates.table import EstimateTable
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.stages import Stage

_TOO_MUCH_WORK = "the work is estimated at {} seconds of one core"


def check_fit(model: Formula, parameters: Mapping[str, Parameter], points: Points, limits: Limits | None) -> None:
    """A `per` parameter counts once for each value of its column."""
    if limits and points.per:
        values = {name: len(np.unique(column.values)) for name, column in points.per.items()}
        given = [parameters.get(name.name, Parameter()) for name in model.names() if name.name not in points.x]
        count = sum(values[one.per.strip("`")] if one.per else not one.fixed for one in given)
        limits.require("max_parameters", count, "there are {} parameters", model.field)


def check_central_work(seconds: float, field: str, limits: Limits | None) -> None:
    if limits:
        limits.require("max_work_seconds", seconds, _TOO_MUCH_WORK, field)


def check_table(table: EstimateTable, limits: Limits | None) -> None:
    if limits:
        limits.require("max_table_cells", len(table.keys) * len(table.quantities), "the table has {} quantities in all")


def check_work(stages: Sequence[Stage], central_seconds: float, limits: Limits) -> None:
    for stage in stages:
        finding = f"{stage.items:,} replicas of {stage.series:,} quantities are {{}} values, too many to keep"
        limits.require("max_replica_values", stage.items * stage.series, finding, f"{stage.name.split()[0]}.replicas")
    if stages:
        largest = max(stages, key=lambda stage: stage.seconds)
        seconds = central_seconds + sum(stage.seconds for stage in stages)
        limits.require("max_work_seconds", seconds, _TOO_MUCH_WORK, largest.name.split()[0])
