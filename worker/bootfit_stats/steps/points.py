"""kind = "points": values with independent Gaussian errors, as a paper or another analysis gives them."""

import numpy as np

from bootfit.schema.refusal import Refused
from bootfit.schema.specs.steps import PointsStep as PointsSpec
from bootfit_stats.estimates.table import EstimateTable, Keys
from bootfit_stats.ranges import marked
from bootfit_stats.sampling.groups import Groups
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.sampling.selection import where
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.step import Step


class PointsStep(Step[PointsSpec]):
    def __init__(self, spec: PointsSpec, context: Context) -> None:
        super().__init__(spec, context)
        formulas, errors, keys = spec.formulas(), spec.error_formulas(), spec.group_columns()
        if spec.rows:
            rows = where(Rows(spec.table()), [condition] if (condition := spec.condition()) else [])
        else:
            rows = context.rows(spec, [*formulas.values(), *errors.values(), *keys.values()])
        self._rows = rows  # which keeps its table, and so its noise, apart from any other
        groups = Groups.of(rows, {name: rows.key(formula) for name, formula in keys.items()})
        for group in marked(np.diff(groups.edges) > 1):
            which = f"have {groups.place(group)}" if keys else "are given"
            cause = f"{np.diff(groups.edges)[group]:,} rows {which}, and each needs keys of its own"
            raise Refused(f"{cause}; name the columns that tell them apart", "group_by")
        quantities, estimates, order = {}, context.estimates, groups.members()
        for name, formula in formulas.items():
            sigma = rows.values(errors[name]) if name in errors else np.zeros(len(rows))
            for row in marked(sigma < 0):
                raise Refused(
                    f"an error cannot be negative, but it is {sigma[row]:g} in {rows.place(row)}", f"errors.{name}"
                )
            response = estimates.identity(context.unit_noise(rows, formula, errors.get(name))[order], sigma[order])
            quantities[name] = estimates.add_linear(rows.values(formula)[order], response)
        self.table = EstimateTable(self.name, Keys(groups.keys, len(groups)), quantities)
