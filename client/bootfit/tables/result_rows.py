"""A result as the rows of a table: for CSV, for a data frame, or as the data of a further job."""

from collections.abc import Mapping
from typing import IO

from pydantic import ValidationError

from bootfit.schema.refusal import Refused, suggestion
from bootfit.schema.results import Average, CandidateFit, Estimate, Fit, Result, Selection, StepGroup, Steps, StepTable
from bootfit.schema.table import Table
from bootfit.schema.wire import ResultBody
from bootfit.tables.arrays import from_arrays

Row = dict[str, float | str | None]


def step_named(result: Result, step: str | None) -> StepTable:
    """The last step, unless another is named."""
    if not isinstance(result, Steps):
        raise Refused(f"only a job of steps has steps, and this one is of the kind '{result.kind}'", "step")
    if step is not None and step not in result.steps:
        raise Refused(f"there is no step '{step}'; {suggestion(step, result.steps, 'steps')}", "step")
    return result.steps[step or list(result.steps)[-1]]


def rows_of(result: Result, step: str | None = None) -> list[Row]:
    """One for each group, parameter or candidate, or for each row of a step. All have the same keys."""
    rows: list[Row]
    if isinstance(result, Steps) or step is not None:
        table = step_named(result, step)
        rows = [row for group in table.groups for row in _rows_of_group(group, table.names)]
    elif isinstance(result, Average):
        rows = [
            _merged(group.key, _side_by_side(group.quantities), {"n": group.n, "bin": group.bin})
            for group in result.groups
        ]
    elif isinstance(result, Fit):
        rows = [
            {"name": name, "value": one.value, "error": one.error, **_limits(one)}
            for name, one in (result.parameters | result.derived).items()
        ]
    else:
        rows = [
            _merged(
                one.model_dump(include={"name", "chi2", "ndof", "q", "aic", "weight", "log_evidence"}),
                {"evidence_cost": one.evidence.cost if one.evidence else None},
                _side_by_side(one.parameters),
            )
            for one in result.candidates
        ]
    keys = dict.fromkeys(key for row in rows for key in row)
    return [keys | row for row in rows]


def table_of(result: Result) -> Table:
    rows = rows_of(result)
    return from_arrays({name: [row[name] for row in rows] for name in rows[0]})


def read_result(file: IO[bytes]) -> Table:
    try:
        return table_of(ResultBody.model_validate_json(file.read()).root)
    except (ValidationError, IndexError):
        raise Refused("this seems to be JSON, and the only JSON that is read as data is a result of bootfit") from None


def _rows_of_group(group: StepGroup, names: list[str]) -> list[Row]:
    """Reweighted curves give a row for each place in `predict`, or else for each point along them."""
    if group.reweighted:
        first = next(iter(group.reweighted.values()))
        if first.predictions:
            return [
                _merged(
                    group.key,
                    one.x,
                    _side_by_side({name: own.predictions[at] for name, own in group.reweighted.items()}),
                )
                for at, one in enumerate(first.predictions)
            ]
        curves = {name: one.curve for name, one in group.reweighted.items()}
        return [
            _merged(
                group.key,
                {first.curve.along: x},
                *({name: one.value[at], f"{name}_err": one.error[at]} for name, one in curves.items()),
            )
            for at, x in enumerate(first.curve.x)
        ]
    absent = Estimate(value=None, error=None)
    more: Row = group.model_dump(include={"n", "bin"})
    if group.fit:
        more |= {"points": len(group.fit.points)} | group.fit.model_dump(include={"chi2", "ndof", "q", "log_evidence"})
    if group.selection:
        best = leader_of(group.selection)
        more |= {"best": best.name} | best.model_dump(include={"chi2", "ndof", "q", "weight"})
    return [_merged(group.key, _side_by_side({name: group.quantities.get(name, absent) for name in names}), more)]


def leader_of(selection: Selection) -> CandidateFit:
    """The candidate with the most weight."""
    return max(selection.candidates, key=lambda one: one.weight or 0)


def _side_by_side(estimates: Mapping[str, Estimate]) -> Row:
    values: list[Row] = [{name: one.value, f"{name}_err": one.error} for name, one in estimates.items()]
    limits: list[Row] = [{f"{name}_{key}": at for key, at in _limits(one).items()} for name, one in estimates.items()]
    return _merged(*values, *limits)


def _limits(estimate: Estimate) -> Row:
    return {
        f"{method}_{side}_{100 * interval.level:.4g}": limit
        for method, intervals in estimate.limits().items()
        for interval in intervals
        for side, limit in (("lower", interval.lower), ("upper", interval.upper))
    }


def _merged(*parts: Mapping[str, float | str | None]) -> Row:
    """A name that is taken gains an underscore, so that no figure is lost."""
    row: Row = {}
    for part in parts:
        for name, value in part.items():
            while name in row:
                name += "_"
            row[name] = value
    return row
