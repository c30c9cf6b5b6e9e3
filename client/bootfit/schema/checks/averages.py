"""The checks of an average."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from bootfit.schema.checks.columns import Columns
from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused
from bootfit.schema.specs import AverageSpec
from bootfit.schema.table import Heading

AverageT = TypeVar("AverageT", bound=AverageSpec)


def check_average(spec: AverageT, columns: Columns, labels: Collection[int]) -> AverageT:
    """`labels` are columns that the default quantities pass over, as they do `group_by`."""
    keys = columns.keys(spec.group_columns().values())
    if not spec.quantities:
        defaults = _mean_of_every_column(columns.headings, {*keys, *labels}, spec.define)
        spec = spec.model_copy(update={"quantities": defaults})
    check_statistics(spec.formulas().values(), columns, keys, "a `group_by` column")
    return spec


def check_statistics(formulas: Iterable[Formula], columns: Columns, keys: Collection[int], what: str) -> None:
    for formula in formulas:
        columns.statistic(formula, keys, what)
        if not formula.averages():
            raise Refused("a quantity needs mean(), var() or cov() in it", formula.field)


def _mean_of_every_column(
    headings: Sequence[Heading], keys: Collection[int], defined: Collection[str]
) -> dict[str, str]:
    uses = Counter(heading.name for heading in headings)
    quantities = {}
    for position, heading in enumerate(headings):
        if heading.kind == "number" and position not in keys and not heading.lacking:
            name = heading.name if uses[heading.name] == 1 and "`" not in heading.name else f"c{position + 1}"
            is_plain = name.isidentifier() and name != "pi" and name not in defined
            quantities[name] = f"mean({name})" if is_plain else f"mean(`{name}`)"
    if not quantities:
        raise Refused("the data has no column of numbers to average", "quantities")
    return quantities
