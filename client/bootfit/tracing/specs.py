"""Put formulas in place of the Python functions in a spec."""

from collections.abc import Mapping, Sequence
from typing import Any

from bootfit.schema.refusal import Refused
from bootfit.tracing.arguments import Function, arguments_of
from bootfit.tracing.functions import TracedFunction, traced

_LISTS_OF_MODELS = ("parts", "candidates", "steps")


class TracedSpec:
    """`keys` hold no function any more. `functions` has each that there was, by its place in the spec.

    Whatever is malformed is left as it is, for the checks of the spec to name.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.functions: dict[str, TracedFunction] = {}
        self._definitions = dict(_table(keys.get("define")))
        given = len(self._definitions)
        self.keys = self._section(keys, "", {})
        if len(self._definitions) > given:
            self.keys["define"] = self._definitions

    def _section(self, given: Mapping[str, Any], place: str, job: dict[str, Any]) -> dict[str, Any]:
        """A part or a candidate takes `x` and `parameters` from its `job`; a job or a step is its own."""
        keys = dict(given)
        job = job or keys
        if callable(model := keys.get("model")) or isinstance(model, TracedFunction):
            keys["model"] = self._model(model, keys.get("x", job.get("x")), job, f"{place}model")
        for key in ("derived", "quantities") if keys.get("kind") == "derive" else ("derived",):
            for name, formula in _table(keys.get(key)).items():
                if callable(formula):
                    text = self._formula(self._traced(formula, [], {}, f"{place}{key}.{name}"))
                    keys[key] = {**keys[key], name: text}
        for key in _LISTS_OF_MODELS:
            if isinstance(sections := keys.get(key), list | tuple):
                keys[key] = [
                    self._section(one, f"{place}{key}[{index}].", {} if key == "steps" else job)
                    if isinstance(one, Mapping)
                    else one
                    for index, one in enumerate(_titled(sections) if key == "candidates" else sections)
                ]
        return keys

    def _model(self, model: Function | TracedFunction, x: Any, job: dict[str, Any], field: str) -> str:
        if not isinstance(model, TracedFunction):
            model = self._traced(model, variable_names(x), _table(job.get("parameters")), field)
        if model.arguments.defaults and isinstance(listed := job.get("parameters", {}), Mapping):
            starts = {name: _started(listed.get(name), start) for name, start in model.arguments.defaults.items()}
            job["parameters"] = {**listed, **starts}
        return self._formula(model)

    def _traced(self, function: Function, variables: list[str], named: Mapping[str, Any], field: str) -> TracedFunction:
        result = traced(function, arguments_of(function, variables, field, named=named), field, self._definitions)
        result.check({}, {})
        return result

    def _formula(self, function: TracedFunction) -> str:
        self.functions[function.field] = function
        self._definitions |= function.written.definitions
        return function.written.formula


def variable_names(x: Any) -> list[str]:
    """From a spec's key `x`."""
    names = [x] if isinstance(x, str) else list(x) if isinstance(x, Mapping | list | tuple) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise Refused('should be a column, a list of columns, or a table such as {"u": "1/L"}', "x")
    return [name.strip("`") for name in names]


def _started(settings: Any, default: float) -> Any:
    """An argument's default is the start value, unless the spec gives one, or bounds that may exclude it."""
    if isinstance(settings, Mapping) and not settings.keys() & {"min", "max"}:
        return {"start": default, **settings}
    return default if settings is None else settings


def _table(given: Any) -> Mapping[str, Any]:
    return given if isinstance(given, Mapping) else {}


def _titled(candidates: Sequence[Any]) -> list[Any]:
    """A candidate is called by its function's name, where that tells it from the others."""
    titles = [_title(_table(one)) for one in candidates]
    return [
        {"name": title, **one} if title and titles.count(title) == 1 else one
        for one, title in zip(candidates, titles, strict=True)
    ]


def _title(candidate: Mapping[str, Any]) -> str | None:
    name = getattr(candidate.get("model"), "__name__", "")
    return (f"{name}, {candidate['where']}" if candidate.get("where") else name) if name.isidentifier() else None
