"""Hold a spec against its dataset's columns: all that can be refused without the values."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from bootfit.schema.formula import (
    Formula,
    Name,
    Operation,
    Text,
    column_formula,
    parse,
    parse_condition,
    walk,
)
from bootfit.schema.limits import Limits, check_depth, check_sizes
from bootfit.schema.refusal import Refused, suggestion
from bootfit.schema.specs import AverageSpec, FitSpec, PointsSpec, SelectSpec, Spec
from bootfit.schema.table import ROW, Heading, position_of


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
    columns = _Columns(headings, limits)
    if spec.where is not None:
        columns.condition(parse_condition(spec.where, "where"))
    if isinstance(spec, AverageSpec):
        spec = _check_average(spec, columns)
    else:
        _check_points(spec, columns)
        if isinstance(spec, FitSpec):
            _check_fit(spec, columns)
        else:
            _check_select(spec, columns)
    return CheckedSpec(spec, frozenset(columns.used - {ROW}), limits)


class _Columns:
    """Resolves the names in formulas, and remembers which columns they were."""

    def __init__(self, headings: Sequence[Heading], limits: Limits | None) -> None:
        self.headings = headings
        self.limits = limits
        self.used: set[int] = set()
        self._measured: Formula | None = None

    def measure(self, formula: Formula) -> None:
        if self.limits and formula is not self._measured:
            check_depth(formula, self.limits)
            self._measured = formula

    def any_kind(self, formula: Formula) -> set[int]:
        return {self._use(name, formula) for name in formula.names()}

    def numbers(self, formula: Formula, names: Iterable[Name] | None = None) -> set[int]:
        positions = set()
        for name in formula.names() if names is None else names:
            positions.add(position := self._use(name, formula))
            if self._is_text(position):
                example = self.headings[position].example
                raise formula.refusal(name, f"column '{name.name}' holds text, such as {example!r}, not numbers")
        return positions

    def condition(self, formula: Formula) -> None:
        labelled = set()
        for node in walk(formula.root):
            if isinstance(node, Operation) and any(isinstance(operand, Text) for operand in node.operands):
                name = next(operand for operand in node.operands if isinstance(operand, Name))
                labelled.add(name.at)
                if not self._is_text(self._use(name, formula)):
                    raise formula.refusal(name, f"column '{name.name}' holds numbers; compare it without quotes")
        names = (node for node in walk(formula.root) if isinstance(node, Name) and node.at not in labelled)
        self.numbers(formula, names)

    def statistic(self, formula: Formula, keys: Collection[int], what: str, known: Collection[str] = ()) -> None:
        """Outside its averages, a statistic may use only the `keys` columns and the `known` names."""
        for average in formula.averages():
            self.numbers(formula, (node for node in walk(average) if isinstance(node, Name)))
        for name in formula.names(into_averages=False):
            if name.name not in known and not self.numbers(formula, [name]) <= set(keys):
                cause = f"'{name.name}' is not {what}, so it must stand inside mean(), var() or cov()"
                raise formula.refusal(name, cause)

    def _use(self, name: Name, formula: Formula) -> int:
        self.measure(formula)
        self.used.add(position := position_of(name, formula, self.headings))
        return position

    def _is_text(self, position: int) -> bool:
        return position != ROW and self.headings[position].kind == "text"


def _check_average(spec: AverageSpec, columns: _Columns) -> AverageSpec:
    keys = {position for formula in spec.keys().values() for position in columns.any_kind(formula)}
    if not spec.quantities:
        spec = spec.model_copy(update={"quantities": _mean_of_every_column(columns.headings, keys)})
    for formula in spec.formulas().values():
        columns.statistic(formula, keys, "a `group_by` column")
        if not formula.averages():
            raise Refused("a quantity needs mean(), var() or cov() in it", formula.field)
    return spec


def _mean_of_every_column(headings: Sequence[Heading], keys: Collection[int]) -> dict[str, str]:
    names = [heading.name for heading in headings]
    quantities = {}
    for position, heading in enumerate(headings):
        if heading.kind == "number" and position not in keys:
            usable = names.count(heading.name) == 1 and "`" not in heading.name
            name = heading.name if usable else f"c{position + 1}"
            quantities[name] = f"mean({name})" if name.isidentifier() and name != "pi" else f"mean(`{name}`)"
    if not quantities:
        raise Refused("the data has no column of numbers to average", "quantities")
    return quantities


def _check_points(spec: PointsSpec, columns: _Columns) -> None:
    variables = spec.variables()
    keys = {position for formula in variables.values() for position in columns.numbers(formula)}
    keys |= {position for formula in spec.per_columns().values() for position in columns.any_kind(formula)}
    if spec.is_raw:
        defined = set(variables) - {heading.name for heading in columns.headings}
        columns.statistic(spec.y_formula(), keys, "an `x` column", known=defined)
        for key in ("sigma", "covariance"):
            if getattr(spec, key) is not None:
                raise Refused("`y` averages raw data, so its errors come from the jackknife; remove this key", key)
        if spec.sample is not None:
            columns.any_kind(column_formula(spec.sample, "sample"))
    else:
        columns.numbers(spec.y_formula())
        if spec.sigma is not None:
            columns.numbers(parse(spec.sigma, "sigma"))
        for key, given in (("sample", spec.sample is not None), ("bin", spec.bin not in ("auto", 1))):
            if given:
                raise Refused('this key is for raw data, which `y` averages, as in y = "mean(T)"', key)
    _check_weights(spec)


def _check_weights(spec: PointsSpec) -> None:
    if spec.covariance is not None:
        if spec.sigma is not None:
            raise Refused("give `sigma` or `covariance`, not both", "covariance")
        if not spec.covariance or any(len(row) != len(spec.covariance) for row in spec.covariance):
            raise Refused("the matrix must be square", "covariance")
    elif spec.correlated and spec.sample is None:
        raise Refused("a correlated fit needs raw data with `sample`, or points with `covariance`", "correlated")
    elif spec.svd_cut is not None and not spec.correlated:
        raise Refused("this key needs `covariance` or correlated = true", "svd_cut")
    if not _has_error_bars(spec):
        for name, given in spec.parameters.items():
            if given.prior:
                cause = "a prior can only be weighed against points with error bars; give `sigma`"
                raise Refused(cause, f"parameters.{name}.prior")


def _has_error_bars(spec: PointsSpec) -> bool:
    return spec.is_raw or spec.sigma is not None or spec.covariance is not None


def _model_parameters(model: Formula, spec: PointsSpec, columns: _Columns) -> list[str]:
    variables = spec.variables()
    names = model.names()
    parameters = [name for name in names if name.name not in variables]
    if not parameters:
        raise Refused("the model has no parameter to fit", model.field)
    columns.measure(model)
    if columns.limits:
        free = [name for name in parameters if not (name.name in spec.parameters and spec.parameters[name.name].fixed)]
        columns.limits.require("max_parameters", len(free), "there are {} parameters", model.field)
    is_constant = len(parameters) == len(names)
    spellings = {name.casefold() for name in variables} | {heading.name for heading in columns.headings}
    for name in parameters:
        if "[" in name.name:
            raise model.refusal(name, "a parameter takes no subscript here; use `per` in `parameters`")
        looks_like_data = name.name in spellings or name.name.casefold() in variables
        if is_constant and len(names) > 1 and looks_like_data and name.name not in spec.parameters:
            cause = f"the model uses none of the variables in `x` ({', '.join(variables)}); is '{name.name}' one?"
            raise model.refusal(name, cause)
    return [name.name for name in parameters]


def _check_fit(spec: FitSpec, columns: _Columns) -> None:
    parameters = _model_parameters(spec.model_formula(), spec, columns)
    for name in spec.parameters:
        _require_parameter(name, parameters, f"parameters.{name}")
    if spec.bootstrap and not spec.is_raw:
        raise Refused(
            'the bootstrap resamples raw data (y = "mean(...)"), and these rows are points; '
            "use `simulate` to refit Gaussian data sets drawn about them",
            "bootstrap",
        )
    split = {name for name, given in spec.parameters.items() if given.per}
    known = list(parameters)
    for derived, formula in spec.derived_formulas().items():
        columns.measure(formula)
        if derived in parameters:
            raise Refused("a parameter has this name already", formula.field)
        for used in formula.names():
            if used.name in split:
                raise formula.refusal(used, f"'{used.name}' has several values; pick one, as in {used.name}[2.2]")
            if used.name not in known and used.name.partition("[")[0] not in split:
                hint = suggestion(used.name, known, "parameters")
                raise formula.refusal(used, f"'{used.name}' is not a parameter of the model; {hint}")
        known.append(derived)
    for name in (spec.profile and spec.profile.parameters) or ():
        _require_free(name, spec, parameters, "profile.parameters")
    for index, contour in enumerate(spec.contours):
        for name in contour.parameters:
            _require_free(name, spec, parameters, f"contours[{index}].parameters")
        if len(set(contour.parameters)) < 2:
            raise Refused("a contour needs two different parameters", f"contours[{index}].parameters")
    if spec.predict:
        _check_predict(spec)


def _check_predict(spec: FitSpec) -> None:
    """A variable is given by its own name, or through the columns that its formula uses."""
    sources = {name: {used.name for used in formula.names()} for name, formula in spec.variables().items()}
    numeric = {*sources, *(column for used in sources.values() for column in used)}
    longest = max(map(len, spec.predict.values()))
    for name, places in spec.predict.items():
        field = f"predict.{name}"
        if name not in spec.per_columns():
            if name not in numeric:
                hint = suggestion(name, [*sources, *spec.per_columns()], "variables")
                raise Refused(f"'{name}' is not a variable of the fit; {hint}", field)
            if any(isinstance(place, str) for place in places):
                raise Refused("should be numbers", field)
        if len(places) not in (1, longest):
            raise Refused(f"the lists pair up, so this one needs {longest} values or a single one", field)
    for name, used in sources.items():
        if name not in spec.predict and not used <= set(spec.predict):
            raise Refused(f"the values of '{name}' are missing", "predict")


def _check_select(spec: SelectSpec, columns: _Columns) -> None:
    if spec.degrees and len(spec.variables()) > 1:
        raise Refused("polynomials take one variable; write the models out in `candidates`", "degrees")
    options = spec.options()
    if not options:
        raise Refused("a selection needs `degrees` or `candidates`", "candidates")
    names: set[str] = set()
    parameters: set[str] = set()
    for option in options:
        if option.name in names:
            raise Refused(f"'{option.name}' is there twice", option.model.field.removesuffix(".model"))
        names.add(option.name)
        parameters.update(_model_parameters(option.model, spec, columns))
        if option.window:
            columns.condition(option.window)
    for name in spec.parameters:
        _require_parameter(name, sorted(parameters), f"parameters.{name}")


def _require_parameter(name: str, parameters: Collection[str], field: str) -> None:
    if name not in parameters:
        raise Refused(f"'{name}' is not a parameter of the model; {suggestion(name, parameters, 'parameters')}", field)


def _require_free(name: str, spec: FitSpec, parameters: Collection[str], field: str) -> None:
    _require_parameter(stem := name.partition("[")[0], parameters, field)
    if stem in spec.parameters and spec.parameters[stem].fixed:
        raise Refused(f"'{name}' is fixed, so it has no limits", field)
