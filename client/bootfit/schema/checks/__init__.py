"""Hold a spec against its dataset's columns: all that can be refused without the values."""

from collections.abc import Sequence
from dataclasses import dataclass

from bootfit.schema.checks.averages import check_average
from bootfit.schema.checks.columns import Columns
from bootfit.schema.checks.fits import check_fit, check_select
from bootfit.schema.checks.steps import check_steps
from bootfit.schema.limits import Limits, check_sizes
from bootfit.schema.specs import AverageSpec, FitSpec, SelectSpec, Spec
from bootfit.schema.table import ROW, Heading

__all__ = ["CheckedSpec", "check_spec"]


@dataclass(frozen=True)
class CheckedSpec:
    """A spec with its defaults filled in, and the positions of the columns that it reads."""

    spec: Spec
    columns: frozenset[int]
    limits: Limits | None


def check_spec(spec: Spec, headings: Sequence[Heading], limits: Limits | None = None) -> CheckedSpec:
    """Only a server knows its `limits`."""
    if limits:
        check_sizes(spec, limits)
    columns = Columns(headings, limits)
    columns.condition(spec.condition())
    samples = columns.keys(spec.sample_columns())
    if isinstance(spec, AverageSpec):
        spec = check_average(spec, columns, samples)
    elif isinstance(spec, FitSpec):
        check_fit(spec, columns)
    elif isinstance(spec, SelectSpec):
        check_select(spec, columns)
    else:
        spec = check_steps(spec, columns, samples)
    lines = {position for position, heading in enumerate(headings) if heading.wide_index}
    return CheckedSpec(spec, frozenset((columns.used | lines) - {ROW}), limits)
