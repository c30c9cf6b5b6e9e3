"""The checks of the keys that turn rows into points with weights."""

from bootfit.schema.checks.columns import Columns
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.specs import DataSeries, PointsSpec
from bootfit.schema.specs.steps import Step


def check_points(spec: PointsSpec, columns: Columns, *, of_estimates: bool) -> None:
    """`of_estimates` says that the rows are those of an earlier step, whose quantities have errors."""
    series = spec.series()
    names = [one.name for one in series]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise Refused(f"two parts are called {listing(map(repr, repeated))}", "parts")
    for one in series:
        _check_series(spec, one, columns, of_estimates)
        if one.is_raw != series[0].is_raw:
            cause = "one part averages raw data and another has points; make steps of them, and fit to both steps"
            raise Refused(cause, one.y.field)
    if not spec.is_raw and not isinstance(spec, Step):
        for key, given in (("sample", spec.sample is not None), ("bin", spec.bin not in ("auto", 1))):
            if given:
                raise Refused('this key is for raw data, which `y` averages, as in y = "mean(T)"', key)
    has_errors = of_estimates or spec.is_raw
    if spec.likelihood == "poisson":
        _check_counts(spec, series, has_errors)
    _check_covariance(
        spec, series, can_measure=of_estimates or (spec.is_raw and (bool(spec.sample) or columns.is_wide))
    )
    if not (has_errors or spec.covariance is not None or spec.likelihood == "poisson"):
        _check_error_bars(spec, series)


def _check_series(spec: PointsSpec, series: DataSeries, columns: Columns, of_estimates: bool) -> None:
    keys = {position for formula in series.variables.values() for position in columns.numbers(formula)}
    keys |= columns.keys([*spec.per_columns().values(), *spec.group_columns().values()])
    for formula in (*series.conditions, *series.sigma_x.values()):
        columns.numbers(formula)
    if series.is_raw:
        defined = set(series.variables) - {heading.name for heading in columns.headings}
        columns.statistic(series.y, keys, "an `x` column", known=defined)
    else:
        columns.numbers(series.y)
    if series.is_raw or of_estimates:
        origin = "`y` averages raw data, so its errors come from the jackknife"
        cause = f"{origin if series.is_raw else 'the quantities of a step bring their own errors'}; remove this key"
        if series.sigma:
            raise Refused(cause, series.sigma.field)
        if spec.covariance is not None:
            raise Refused(cause, "covariance")
    elif series.sigma:
        columns.numbers(series.sigma)


def _check_counts(spec: PointsSpec, series: list[DataSeries], has_errors: bool) -> None:
    if has_errors:
        raise Refused("a Poisson fit is to counts, one in each row of the dataset, and not to averages", "likelihood")
    given = {
        "sigma": any(one.sigma for one in series),
        "sigma_x": any(one.sigma_x for one in series),
        "covariance": spec.covariance is not None,
        "weights": spec.weights != "errors",
    }
    for key in filter(given.get, given):
        raise Refused("in a Poisson fit the model sets the noise of each count; remove this key", key)


def _check_covariance(spec: PointsSpec, series: list[DataSeries], *, can_measure: bool) -> None:
    if spec.covariance is not None:
        if any(one.sigma for one in series):
            raise Refused("give `sigma` or `covariance`, not both", "covariance")
        if not spec.covariance or any(len(row) != len(spec.covariance) for row in spec.covariance):
            raise Refused("the matrix must be square", "covariance")
    elif spec.correlated and not can_measure:
        raise Refused("a correlated fit needs raw data with `sample`, or points with `covariance`", "correlated")
    elif spec.svd_cut is not None and not spec.correlated:
        raise Refused("this key needs `covariance` or correlated = true", "svd_cut")
    if spec.weights == "smooth" and (spec.correlated or spec.covariance is not None):
        raise Refused(
            "smooth weights are for an uncorrelated fit, whose errors still include the correlations", "weights"
        )


def _check_error_bars(spec: PointsSpec, series: list[DataSeries]) -> None:
    lacking = [one for one in series if one.sigma is None]
    if not lacking:
        return
    if len(lacking) < len(series):
        raise Refused(
            "other parts have error bars, so this one needs `sigma` too", lacking[0].y.field.removesuffix(".y")
        )
    for formula in (formula for one in series for formula in one.sigma_x.values()):
        raise Refused("errors in x are weighed against those in y; give `sigma` too", formula.field)
    if spec.weights == "smooth":
        raise Refused("there are no error bars to smooth; give `sigma`, or remove this key", "weights")
    for name, given in spec.parameters.items():
        if given.prior:
            cause = "a prior can only be weighed against points with error bars; give `sigma`"
            raise Refused(cause, f"parameters.{name}.prior")
