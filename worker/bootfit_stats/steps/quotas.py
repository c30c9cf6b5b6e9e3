"""The limits that can be judged only with the data's values at hand."""

from collections.abc import Sequence

import numpy as np

from bootfit.schema.limits import Limits
from bootfit.schema.specs import FitSpec, Parameter, SelectSpec
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.stages import Stage


def check_parameters(spec: FitSpec | SelectSpec, rows: Rows, limits: Limits) -> None:
    """A `per` parameter counts once for each value of its column."""
    values = {name: len(np.unique(rows.key(formula).values)) for name, formula in spec.per_columns().items()}
    if not values:
        return
    variables = spec.variables()
    for model in [spec.model_formula()] if isinstance(spec, FitSpec) else [one.model for one in spec.options()]:
        given = [spec.parameters.get(name.name, Parameter()) for name in model.names() if name.name not in variables]
        count = sum(values[one.per.strip("`")] if one.per else not one.fixed for one in given)
        limits.require("max_parameters", count, "there are {} parameters", model.field)


def check_work(stages: Sequence[Stage], limits: Limits) -> None:
    for stage in stages:
        finding = f"{stage.items:,} replicas of {stage.series:,} quantities are {{}} values, too many to keep"
        limits.require("max_replica_values", stage.items * stage.series, finding, f"{stage.name}.replicas")
    if stages:
        largest = max(stages, key=lambda stage: stage.seconds)
        seconds = sum(stage.seconds for stage in stages)
        limits.require("max_work_seconds", seconds, "the work is estimated at {} seconds of one core", largest.name)
