"""The checks of models and their parameters, in fits and selections."""

from collections.abc import Collection

from bootfit.schema.checks.columns import Columns
from bootfit.schema.checks.points import check_points
from bootfit.schema.formula import Formula, Name, refuse_mistaken_constants
from bootfit.schema.refusal import Refused, suggestion
from bootfit.schema.specs import DataSeries, FitSpec, Option, Parameter, PointsSpec, SelectSpec
from bootfit.schema.specs.steps import Step


def check_fit(spec: FitSpec, columns: Columns, *, of_estimates: bool = False) -> list[str]:
    """Gives the names of the parameters."""
    check_points(spec, columns, of_estimates=of_estimates)
    parameters = _parameters_of(spec.options()[0], spec, columns)
    for name in spec.parameters:
        _require_parameter(name, parameters, f"parameters.{name}")
    if spec.bootstrap and not spec.is_raw and not isinstance(spec, Step):
        raise Refused(
            'the bootstrap resamples raw data (y = "mean(...)"), and these rows are points; '
            "use `simulate` to refit Gaussian data sets drawn about them",
            "bootstrap",
        )
    _check_derived(spec, parameters, columns)
    for name in (spec.profile and spec.profile.parameters) or ():
        _require_free(name, spec, parameters, "profile.parameters")
    for index, contour in enumerate(spec.contours):
        for name in contour.parameters:
            _require_free(name, spec, parameters, f"contours[{index}].parameters")
        if len(set(contour.parameters)) < 2:
            raise Refused("a contour needs two different parameters", f"contours[{index}].parameters")
    if spec.predict:
        _check_predict(spec)
    return parameters


def check_select(spec: SelectSpec, columns: Columns, *, of_estimates: bool = False) -> list[str]:
    """Gives the names of the parameters that all candidates have."""
    check_points(spec, columns, of_estimates=of_estimates)
    if spec.degrees and len(spec.variables()) > 1:
        raise Refused("polynomials take one variable; write the models out in `candidates`", "degrees")
    options = spec.options()
    if not options:
        raise Refused("a selection needs `degrees` or `candidates`", "candidates")
    names: set[str] = set()
    parameters = []
    for option in options:
        if option.name in names:
            raise Refused(f"'{option.name}' is there twice", option.models[0].field.removesuffix(".model"))
        names.add(option.name)
        parameters.append(_parameters_of(option, spec, columns))
        for window in (window for windows in option.windows for window in windows):
            columns.condition(window)
    everything = sorted(set().union(*parameters))
    for name in spec.parameters:
        _require_parameter(name, everything, f"parameters.{name}")
    if spec.criterion == "log_evidence":
        for model in (model for option in options for model in option.models):
            for call in model.operations("smooth"):
                raise model.refusal(call, "smooth() has no prior, so there is no evidence; use AIC as the `criterion`")
        for name in everything:
            given = spec.parameters.get(name, Parameter())
            if not (given.prior or given.fixed):
                raise Refused(f"the evidence needs a prior on every free parameter, and '{name}' has none", "criterion")
    return [name for name in parameters[0] if all(name in others for others in parameters)]


def _parameters_of(option: Option, spec: PointsSpec, columns: Columns) -> list[str]:
    all_variables = spec.variables()
    parameters: dict[str, None] = {}
    for model, series in zip(option.models, spec.series(), strict=True):
        columns.measure(model)
        own = [
            name
            for name in model.names()
            if name.name not in series.variables and name.name not in spec.group_columns()
        ]
        for name in own:
            if "[" in name.name:
                raise model.refusal(name, "a parameter takes no subscript here; use `per` in `parameters`")
            if name.name in all_variables:
                raise model.refusal(name, f"'{name.name}' is a variable of another part; add it to this part's `x`")
        undeclared = [name for name in own if name.name not in spec.parameters]
        refuse_mistaken_constants(model, [name.name for name in undeclared])
        _require_a_variable(model, series, undeclared, columns, alone=len(option.models) == 1)
        parameters |= dict.fromkeys(name.name for name in own)
    field = option.models[0].field
    if not parameters and not any(model.operations("smooth") for model in option.models):
        raise Refused("the model has no parameter to fit", field)
    if columns.limits:
        free = [name for name in parameters if not spec.parameters.get(name, Parameter()).fixed]
        columns.limits.require("max_parameters", len(free), "there are {} parameters", field)
    return list(parameters)


def _require_a_variable(
    model: Formula, series: DataSeries, undeclared: list[Name], columns: Columns, *, alone: bool
) -> None:
    """A constant model is a plateau, but one of several unknown names is a slip: no data could tell them apart."""
    names = model.names()
    if len(names) < 2 or any(name.name in series.variables for name in names):
        return
    cause = f"the model has no variable: it uses none of the variables in `x` ({', '.join(series.variables)})"
    spellings = {name.casefold() for name in series.variables} | {heading.name for heading in columns.headings}
    for name in undeclared:
        if name.name in spellings or name.name.casefold() in series.variables:
            raise model.refusal(name, f"{cause}; is '{name.name}' one?")
    if alone and len(undeclared) > 1:
        suspect = next((name for name in undeclared if name.name in "xtTLrus"), undeclared[-1])
        example = f'x = {{ {suspect.name} = "{next(iter(series.variables.values())).text}" }}'
        raise model.refusal(suspect, f"{cause}; if '{suspect.name}' is meant, rename it, or write {example}")


def _check_derived(spec: FitSpec, parameters: list[str], columns: Columns) -> None:
    split = {name for name, given in spec.parameters.items() if given.per}
    known = [*parameters, *spec.group_columns()]
    for derived, formula in spec.derived_formulas().items():
        columns.measure(formula)
        if derived in known:
            raise Refused(f"a {'parameter' if derived in parameters else 'key'} has this name already", formula.field)
        for test in formula.label_comparisons():
            raise formula.refusal(test, "a derived quantity is a formula of parameters, which have no labels")
        for used in formula.names():
            if used.name in split:
                raise formula.refusal(used, f"'{used.name}' has several values; pick one, as in {used.name}[2.2]")
            if used.name not in known and used.name.partition("[")[0] not in split:
                hint = suggestion(used.name, known, "parameters")
                raise formula.refusal(used, f"'{used.name}' is not a parameter of the model; {hint}")
        known.append(derived)


def _check_predict(spec: FitSpec) -> None:
    """A variable is given by its own name, or through the columns that its formula uses."""
    variables = spec.variables()
    numeric = {*variables, *(used.name for formula in variables.values() for used in formula.names())}
    longest = max(map(len, spec.predict.values()))
    for name, places in spec.predict.items():
        field = f"predict.{name}"
        if name not in spec.per_columns():
            if name not in numeric:
                hint = suggestion(name, [*variables, *spec.per_columns()], "variables")
                raise Refused(f"'{name}' is not a variable of the fit; {hint}", field)
            if any(isinstance(place, str) for place in places):
                raise Refused("should be numbers", field)
        if len(places) not in (1, longest):
            raise Refused(f"the lists pair up, so this one needs {longest} values or a single one", field)
    lacking = [series.variables_not_among([*spec.predict, *spec.group_columns()]) for series in spec.series()]
    if all(lacking):
        raise Refused(f"the values of '{lacking[0][0]}' are missing", "predict")


def _require_parameter(name: str, parameters: Collection[str], field: str) -> None:
    if name not in parameters:
        raise Refused(f"'{name}' is not a parameter of the model; {suggestion(name, parameters, 'parameters')}", field)


def _require_free(name: str, spec: FitSpec, parameters: Collection[str], field: str) -> None:
    _require_parameter(stem := name.partition("[")[0], parameters, field)
    if stem in spec.parameters and spec.parameters[stem].fixed:
        raise Refused(f"'{name}' is fixed, so it has no limits", field)
