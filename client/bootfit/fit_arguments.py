"""From the arguments of `bootfit.fit`, which are those of curve_fit, to a spec and its data."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bootfit.array_columns import ArrayColumns, as_floats, is_array
from bootfit.schema.formula import parse
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.specs import Parameter
from bootfit.schema.table import Floats
from bootfit.shorthand import variable_of
from bootfit.tracing.arguments import Function, Packing, argument_names, arguments_of, packed_by_name
from bootfit.tracing.functions import traced
from bootfit.tracing.specs import variable_names

_OF_THE_SOLVER = ("maxfev", "max_nfev", "method", "jac", "ftol", "xtol", "gtol", "x_scale", "check_finite")


class _Variables(NamedTuple):
    """Arrays or formulas by name, and how a function takes them."""

    given: Mapping[str, Any]
    packing: Packing = packed_by_name


def spec_and_data(
    model: str | Function, x: Any, y: Any, p0: Any, bounds: Any, data: Any, given: Mapping[str, Any]
) -> tuple[dict[str, Any], Any]:
    """`given` are the further keys of the spec, in some of which an array may stand for a column."""
    keys = _without_options_of_curve_fit({key: value for key, value in given.items() if value is not None})
    if not (isinstance(model, str) or callable(model)):
        raise Refused('should be a formula such as "a + b*x", or a function f(x, a, b)', "model")
    for field, value in (("x", x), ("y", y)):
        if value is None or (data is None and isinstance(value, str)):
            raise Refused("should be an array, or the name of a column of `data`", field)
    values = None if isinstance(y, str) else _measured(y)
    columns = ArrayColumns(data, None if values is None else values.shape, reserved=keys.get("define", ()))
    variables = _variables(x, model, columns.shape)
    spec = {"kind": "fit", "model": model, "x": _x_key(x, variables, columns)}
    names = variable_names(spec["x"])
    spec["y"] = y if values is None else columns.add("y", values, "y")
    if values is not None and _is_raw(keys, values, variables):
        spec["y"] = f"mean({spec['y']})"
        keys |= _samples(keys.get("sample"), values)
    spec |= _with_columns(keys, names, columns)
    if isinstance(model, str):
        order = _parameters_of_formula(model, names, "define" in keys)
    else:
        count = None if p0 is None or isinstance(p0, Mapping) else np.size(p0)
        named = [*(p0 if isinstance(p0, Mapping) else ()), *keys.get("parameters", ())]
        arguments = arguments_of(model, names, "model", packing=variables.packing, count=count, named=named)
        spec["model"], order = traced(model, arguments, "model", keys.get("define", ())), arguments.parameters
    starts = _by_name(p0, order, "p0")
    if callable(model):
        spec["model"].check({name: columns.arrays[name] for name in names if name in columns.arrays}, starts)
    spec["parameters"] = _parameters(keys.get("parameters", {}), starts, _ranges(bounds, order), columns)
    return spec, columns.data()


def _without_options_of_curve_fit(keys: dict[str, Any]) -> dict[str, Any]:
    if not keys.pop("absolute_sigma", True) and "sigma" in keys:
        raise Refused("error bars are always taken as they are given, never rescaled by chi-squared", "absolute_sigma")
    if option := next((key for key in keys if key in _OF_THE_SOLVER), None):
        raise Refused("leave this out; the solver has exact derivatives, and needs no settings", option)
    if not isinstance(keys.get("parameters", {}), Mapping):
        raise Refused("should be a dict by the parameters' names; a list of start values goes in p0", "parameters")
    return keys


def _measured(y: Any) -> Floats:
    values = as_floats(y, "y")
    if not values.ndim or not values.size:
        raise Refused("should be an array with a value for each point", "y")
    return values[:, 0] if values.shape[1:] == (1,) else values


def _variables(x: Any, model: str | Function, shape: tuple[int, ...] | None) -> _Variables:
    if names := list(getattr(x, "columns", ())) or getattr(getattr(x, "dtype", None), "names", None):
        return _Variables({str(name): x[name] for name in names})
    if isinstance(x, Mapping):
        return _Variables(x)
    if not is_array(x):
        if isinstance(x, str) and isinstance(model, str):
            with suppress(Refused):  # the server knows `define`, and says what is wrong
                return _Variables(variable_of(model, x if x.isidentifier() else f"`{x.strip('`')}`"))
        return _Variables({})
    array = as_floats(x, "x")
    axis = _axis_of_variables(array, shape)
    if isinstance(model, str):
        if axis is not None and array.shape[axis] > 1:
            raise Refused('a formula needs the names of its variables, as in x={"L": L, "T": T}', "x")
        own = getattr(x, "name", None)  # of a pandas series
        return _Variables(
            {own if own in _names_in(model) and "x" not in _names_in(model) else "x": array.squeeze(axis)}
        )
    stem = next(iter(argument_names(model, "model")), "x")
    if axis is None:
        return _Variables({stem: array})
    rows = {f"{stem}_{index}": row for index, row in enumerate(np.moveaxis(array, axis, 0))}
    return _Variables(rows, lambda variables: np.stack(list(variables.values()), axis))


def _axis_of_variables(x: Floats, shape: tuple[int, ...] | None) -> int | None:
    """None if there is only one variable."""
    points = math.prod(shape) if shape else max(x.shape)
    if x.ndim == 1 or x.shape == shape:
        return None
    if x.size == points * len(x) or x.shape[1:] == (shape or ())[-1:]:
        return 0
    if x.size == points * x.shape[-1]:
        return -1
    if x.size == points:
        return None
    raise Refused(f"its shape is {x.shape}, but that of y is {shape}", "x")


def _x_key(x: Any, variables: _Variables, columns: ArrayColumns) -> Any:
    given = variables.given.items()
    return {name: columns.numbers(name, one, f"x.{name}" if len(given) > 1 else "x") for name, one in given} or x


def _is_raw(keys: Mapping[str, Any], y: Floats, variables: _Variables) -> bool:
    """Whether y holds several measurements for each x, which are to be averaged."""
    if keys.keys() & {"sigma", "covariance", "likelihood"}:
        return False
    arrays = [np.ravel(one) for one in variables.given.values() if is_array(one)]
    if "sample" in keys or (arrays and all(len(array) < y.size for array in arrays)):
        return True
    asked = any(keys.get(key) not in (None, False) for key in ("bootstrap", "bin"))
    return asked and len(set(zip(*arrays, strict=False))) <= y.size / 2


def _samples(given: Any, y: Floats) -> dict[str, Any]:
    """The rows of a matrix of measurements are its samples."""
    if y.ndim != 2:
        return {}
    given = np.arange(len(y)) if given is None else given
    return {"sample": np.asarray(given)[:, np.newaxis] if np.shape(given) == y.shape[:1] else given}


def _with_columns(given: Mapping[str, Any], variables: Sequence[str], columns: ArrayColumns) -> dict[str, Any]:
    keys = dict(given)
    if is_array(sigma := keys.get("sigma")) and _is_covariance(matrix := as_floats(sigma, "sigma"), columns.shape):
        del keys["sigma"]
        keys["covariance"] = matrix
    elif "sigma" in keys:
        keys["sigma"] = columns.numbers("sigma", sigma, "sigma")
    if "sigma_x" in keys:
        keys["sigma_x"] = _errors_in_x(keys["sigma_x"], variables, columns)
    if "sample" in keys:
        keys["sample"] = columns.keys("sample", keys["sample"], "sample")
    if "where" in keys:
        keys["where"] = columns.condition(keys["where"])
    if "predict" in keys and not isinstance(keys["predict"], Mapping):
        places = keys["predict"] if len(variables) > 1 else [keys["predict"]]
        keys["predict"] = _by_variable(places, variables, "predict")
    return keys


def _is_covariance(sigma: Floats, shape: tuple[int, ...] | None) -> bool:
    return sigma.ndim == 2 and sigma.shape != shape and 1 < len(sigma) == sigma.shape[1]


def _errors_in_x(given: Any, variables: Sequence[str], columns: ArrayColumns) -> Any:
    if len(variables) > 1 and is_array(given):
        given = _by_variable(given, variables, "sigma_x")
    if not isinstance(given, Mapping):
        return str(columns.numbers("sigma_x", given, "sigma_x"))
    return {
        name: str(columns.numbers(f"sigma_{name}", one, f"sigma_x.{name}"))
        for name, one in given.items()
        if one is not None
    }


def _by_variable(given: Any, variables: Sequence[str], field: str) -> dict[str, Any]:
    if not hasattr(given, "__len__") or len(given) != len(variables):
        raise Refused(f"should have one entry for each of the variables {listing(variables)}", field)
    return {name: np.asarray(one) if is_array(one) else one for name, one in zip(variables, given, strict=True)}


def _names_in(formula: str) -> list[str]:
    """Empty if the text cannot be read by itself; the server then says what is wrong with it."""
    try:
        return [name.name for name in parse(formula, "model").names()]
    except Refused:
        return []


def _parameters_of_formula(formula: str, variables: Sequence[str], has_definitions: bool) -> list[str] | None:
    """In the order in which they first appear; None if `define` may hide some."""
    if has_definitions:
        return None
    names = [name.name for name in parse(formula, "model").names()]
    if len(names) > 1 and list(variables) == ["x"] and "x" not in names:
        cause = "the model does not use the variable x"
        raise Refused(f'{cause}; to give the variable another name, pass a dict, as in {{"t": t}}', "model")
    return [name for name in names if name not in variables]


def _by_name(given: Any, order: Sequence[str] | None, field: str) -> dict[str, float]:
    if given is None or isinstance(given, Mapping):
        return dict(zip(given, as_floats(list(given.values()), field).tolist(), strict=True)) if given else {}
    if order is None:
        raise Refused("with `define`, this should be a dict by the parameters' names", field)
    values = as_floats(given, field).ravel().tolist()
    if field == "bounds" and len(values) == 1:
        values *= len(order)
    if len(values) != len(order):
        raise Refused(f"there are {len(values)} values, but the parameters are {listing(order)}", field)
    return dict(zip(order, values, strict=True))


def _ranges(bounds: Any, order: Sequence[str] | None) -> dict[str, dict[str, Any]]:
    expected = 'should be (lower, upper), each a number or one for each parameter; or a dict, as in {"k": (0, 5)}'
    try:
        if bounds is None or isinstance(bounds, Mapping):
            return {name: dict(zip(("min", "max"), pair, strict=True)) for name, pair in (bounds or {}).items()}
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds  # the first is scipy's Bounds
    except (TypeError, ValueError):
        raise Refused(expected, "bounds") from None
    sides = {"min": _by_name(low, order, "bounds"), "max": _by_name(high, order, "bounds")}
    return {
        name: {side: ends[name] for side, ends in sides.items() if not math.isnan(ends.get(name, math.nan))}
        for name in sides["min"] | sides["max"]
    }


def _parameters(
    listed: Mapping[str, Any], starts: Mapping[str, Any], ranges: Mapping[str, dict[str, Any]], columns: ArrayColumns
) -> dict[str, Any]:
    """What `parameters` says of one prevails over p0 and bounds."""
    merged: dict[str, dict[str, Any]] = {name: {"start": start} for name, start in starts.items()}
    for name, settings in (*ranges.items(), *listed.items()):
        if isinstance(settings, Parameter):
            settings = settings.model_dump(exclude_defaults=True)
        merged[name] = merged.get(name, {}) | (dict(settings) if isinstance(settings, Mapping) else {"start": settings})
    known: dict[int, str] = {}  # parameters that are split by one array share its column
    for name, settings in merged.items():
        if (per := settings.get("per")) is not None:
            if id(per) not in known:
                known[id(per)] = columns.keys("group", per, f"parameters.{name}.per")
            settings["per"] = known[id(per)]
    return merged
