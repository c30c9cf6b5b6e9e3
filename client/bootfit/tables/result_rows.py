"""A result as the rows of a table: for CSV, for a data frame, or as the data of a further job."""

from collections.abc import Mapping
from typing import IO

from pydantic import ValidationError

from bootfit.schema.refusal import Refused
from bootfit.schema.results import Average, Estimate, Fit, Result
from bootfit.schema.table import Table
from bootfit.schema.wire import ResultBody
from bootfit.tables.arrays import from_arrays

Row = dict[str, float | str | None]


def rows_of(result: Result) -> list[Row]:
    """One for each group, parameter or candidate. All have the same keys."""
    rows: list[Row]
    if isinstance(result, Average):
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
                one.model_dump(include={"name", "chi2", "ndof", "q", "aic", "weight"}),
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
