"""The checks of a chain of steps: each against the outlines of the tables that it reads."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from bootfit.schema.checks.averages import check_average, check_statistics
from bootfit.schema.checks.columns import Columns
from bootfit.schema.checks.fits import check_fit, check_select
from bootfit.schema.checks.tables import CurveOutline, Join, Outline
from bootfit.schema.formula import Formula, column_formula, is_built_in
from bootfit.schema.refusal import Refused, listing, suggestion
from bootfit.schema.specs import StepsSpec
from bootfit.schema.specs.steps import (
    DATA,
    JOB_KEYS,
    AnyStep,
    AverageStep,
    DeriveStep,
    EigenStep,
    FitStep,
    PointsStep,
    ReweightStep,
    SelectStep,
    in_step,
)
from bootfit.schema.table import ROW, Heading, position_of


def check_steps(spec: StepsSpec, dataset: Columns, samples: Collection[int]) -> StepsSpec:
    outlines: dict[str, Outline] = {}
    steps = []
    for index, (written, step) in enumerate(zip(spec.steps, spec.whole_steps(), strict=True)):
        try:
            join = _join_for(step, outlines, [one.name for one in spec.steps[index:]])
            step, outlines[step.name] = _check_step(step, join, dataset, samples)
            for name in outlines[step.name].keys.keys() & set(outlines[step.name].quantities):
                raise Refused(f"'{name}' is both a key and a quantity; rename the quantity")
        except Refused as refusal:
            raise in_step(refusal, f"steps[{index}]", step.name) from None
        steps.append(step.model_copy(update={key: getattr(written, key) for key in (*JOB_KEYS, "from_")}))
    return spec.model_copy(update={"steps": steps})


def _join_for(step: AnyStep, outlines: Mapping[str, Outline], later: Collection[str]) -> Join | None:
    """None if the step reads the dataset, or its own rows."""
    if isinstance(step, PointsStep | ReweightStep):
        if step.from_ != [DATA]:
            raise Refused(f"a step of this kind reads the dataset; remove this key, or write '{DATA}'", "from")
        return None
    if step.from_ == [DATA]:
        if isinstance(step, DeriveStep | EigenStep):
            raise Refused("this kind works on the quantities of a step; put an `average` or `points` before it", "from")
        return None
    for place, name in enumerate(step.from_):
        if name == DATA:
            raise Refused(
                "the dataset cannot be joined with a step; make a step of it with `points` or `average`", "from"
            )
        if name not in outlines:
            cause = "does not come before this one" if name in later else "does not exist"
            raise Refused(f"the step '{name}' {cause}; {suggestion(name, [*outlines, DATA], 'earlier steps')}", "from")
        if name in step.from_[:place]:
            raise Refused(f"'{name}' is there twice", "from")
    tables = [outlines[name] for name in step.from_]
    aside: Collection[str] = ()
    if isinstance(step, DeriveStep):
        names = {one.name: [*one.quantities, *one.split, *one.curves] for one in tables}
        aside = step.only_looked_up({one.name: one.keys for one in tables}, names)
    return Join(tables, [one for name, one in outlines.items() if name not in step.from_], aside)


def _check_step(
    step: AnyStep, join: Join | None, dataset: Columns, samples: Collection[int]
) -> tuple[AnyStep, Outline]:
    columns, labels = dataset, samples
    if join is not None:
        _check_use_of_keys(step, join)
        columns, labels = Columns(join.headings(_formulas_of_rows(step)), dataset.limits), range(len(join.keys))
    elif isinstance(step, PointsStep) and step.rows:
        columns = Columns(step.table().headings, dataset.limits)
    columns.condition(step.condition())
    columns.keys(step.group_columns().values())
    keys = {name: _heading_of(name, formula, columns) for name, formula in step.group_columns().items()}
    match step:
        case AverageStep():
            step = check_average(step, columns, labels)
            return step, Outline(step.name, keys, list(step.quantities))
        case FitStep() | SelectStep():
            return step, _check_fits(step, columns, keys, of_estimates=join is not None)
        case PointsStep():
            return step, _check_points(step, columns, keys)
        case ReweightStep():
            return step, _check_reweight(step, columns, keys)
    assert join is not None
    if isinstance(step, EigenStep):
        return step, _check_eigen(step, join)
    keys = keys if step.reduces else join.keys
    for count, formula in enumerate(step.formulas().values()):
        columns.measure(formula)
        join.check(formula, keys, list(step.quantities)[:count])
    return step, Outline(step.name, keys, list(step.quantities))


def _heading_of(name: str, formula: Formula, columns: Columns) -> Heading:
    position = position_of(formula.names()[0], formula, columns.headings)
    known = Heading(name=name) if position == ROW else columns.headings[position]
    return Heading(name=name, kind=known.kind, example=known.example)


def _formulas_of_rows(step: AnyStep) -> Iterator[Formula]:
    if isinstance(step, AverageStep):
        yield from step.formulas().values()
    elif isinstance(step, FitStep | SelectStep):
        for series in step.series():
            yield from (series.y, *series.variables.values())


def _check_use_of_keys(step: AnyStep, join: Join) -> None:
    """Which rows there are must not depend on what is uncertain."""

    def require(what: str, formulas: Iterable[Formula | None]) -> None:
        for formula in filter(None, formulas):
            join.require_keys(formula, what)

    require("`where`", [step.condition()])
    require("`group_by`", step.group_columns().values())
    if isinstance(step, FitStep | SelectStep):
        require("`per`", step.per_columns().values())
        require("`where`", (condition for series in step.series() for condition in series.conditions))
        require("`where`", (one for option in step.options() for windows in option.windows for one in windows))
        for series in step.series():
            if series.is_raw and join.keys.keys() <= {
                *step.group_columns(),
                *(x.text for x in series.variables.values()),
            }:
                cause = "each point has one row of this table, so there is nothing to average; leave out the mean()"
                raise Refused(cause, series.y.field)
            require("`sigma_x`", series.sigma_x.values())
            require("the `x` of averages", series.variables.values() if series.is_raw else ())
            require("an `x` with `sigma_x`", (series.variables[name] for name in series.sigma_x))


def _check_fits(
    step: FitStep | SelectStep, columns: Columns, keys: Mapping[str, Heading], *, of_estimates: bool
) -> Outline:
    for name in keys.keys() & step.variables().keys():
        raise Refused(f"'{name}' is in `x`, so each fit would have only one value of it", "group_by")
    for model in (model for option in step.options() for model in option.models):
        for used in model.names():
            if used.name in keys and keys[used.name].kind == "text":
                raise model.refusal(used, f"the key '{used.name}' holds text, not numbers")
    if isinstance(step, SelectStep):
        names = check_select(step, columns, of_estimates=of_estimates)
        split = dict.fromkeys(name for name in names if name in step.parameters and step.parameters[name].per)
        return Outline(step.name, keys, [name for name in names if name not in split], split)
    names = [*check_fit(step, columns, of_estimates=of_estimates), *step.derived]
    headings = {name: _heading_of(name, formula, columns) for name, formula in step.per_columns().items()}
    per = {name: headings[given.per.strip("`")] for name, given in step.parameters.items() if given.per}
    curves = {
        series.name or step.name: CurveOutline(
            list(series.variables), [per[used.name] for used in model.names() if used.name in per]
        )
        for series, model in zip(step.series(), step.options()[0].models, strict=True)
    }
    return Outline(step.name, keys, [name for name in names if name not in per], per, curves)


def _check_points(step: PointsStep, columns: Columns, keys: Mapping[str, Heading]) -> Outline:
    for name in step.errors.keys() - step.quantities:
        raise Refused(
            f"'{name}' is not a quantity; {suggestion(name, step.quantities, 'quantities')}", f"errors.{name}"
        )
    for formula in (*step.formulas().values(), *step.error_formulas().values()):
        columns.numbers(formula)
    return Outline(step.name, keys, list(step.quantities))


def _check_reweight(step: ReweightStep, columns: Columns, keys: Mapping[str, Heading]) -> Outline:
    x, action = step.x_formula(), step.action_formula()
    (position,) = columns.numbers(x)
    constants = columns.keys(step.group_columns().values())
    if position in constants:
        raise Refused("the runs of a group differ in `x`, so it cannot be in `group_by`", "x")
    if position not in columns.numbers(action):
        raise Refused(f'the action must depend on {x.text}, as in "E / {x.text}"', "action")
    formulas = step.formulas()
    check_statistics(formulas.values(), columns, {position, *constants}, "`x` or a `group_by` column")
    for name, formula in formulas.items():
        if is_built_in(name):
            raise Refused(
                f"{name}() is a function already, so this curve could not be called; rename it", formula.field
            )
    variable = x.names()[0].name
    for name, places in step.predict.items():
        if name != variable or any(isinstance(place, str) for place in places):
            raise Refused(f"should be numbers for {variable}, as in {{ {variable} = [2.3, 2.4] }}", f"predict.{name}")
    curves = dict.fromkeys(formulas, CurveOutline([variable]))
    return Outline(step.name, keys, split=dict.fromkeys(formulas if step.predict else ()), curves=curves)


def _check_eigen(step: EigenStep, join: Join) -> Outline:
    for field, names in (("indices", step.indices), ("x", [step.x])):
        for name in names:
            join.require_keys(column_formula(name, field), f"`{field}`")
    if len({*step.indices, step.x}) < 3:
        raise Refused(f"the two indices and `x` must be three different keys, of {listing(join.keys)}", "indices")
    if join.keys[step.x].kind == "text":
        raise Refused(f"the key '{step.x}' holds text, not numbers", "x")
    if len({join.keys[name].kind for name in step.indices}) > 1:
        raise Refused("one of the indices holds text, and the other numbers", "indices")
    if step.KEY in join.keys:
        raise Refused(f"this step makes a key '{step.KEY}', and there is one already", "from")
    if step.vectors_at == step.reference:
        raise Refused("at the reference every vector is an eigenvector; choose another place", "vectors_at")
    formula = step.formula()
    for total in formula.sums():
        raise formula.refusal(total, "sums belong in a `derive` step before this one")
    join.check(formula, join.keys, [])
    keys = {name: heading for name, heading in join.keys.items() if name not in step.indices}
    return Outline(step.name, keys | {step.KEY: Heading(name=step.KEY)}, [step.QUANTITY])
