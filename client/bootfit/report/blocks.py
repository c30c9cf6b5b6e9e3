"""What is said of a result, as paragraphs and tables that text, HTML and LaTeX each write in their own way."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bootfit.schema.notation import describe, distances, percent, plain
from bootfit.schema.results import Average, Estimate, Fit, Interval, ProfileInterval, Result, Selection


class Figures(str):
    """A cell that bootfit wrote, as against a name or a label of the user's."""


class Grid(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Grid


def blocks_of(result: Result) -> list[Block]:
    if isinstance(result, Average):
        return _average(result)
    blocks = _fit(result) if isinstance(result, Fit) else _selection(result)
    return [*blocks, roles_text(result.provenance.spec)] if result.provenance else blocks


def roles_text(spec: Mapping[str, Any]) -> str:
    """Which columns played x, y and sigma: a line for the fit, or one for each of its parts."""
    parts = spec.get("parts") or []
    if not parts:
        return _roles(spec)
    return "\n".join(
        f"{part.get('name') or f'part {number}'}: "
        + _roles({**spec, **{key: value for key, value in part.items() if value is not None}})
        for number, part in enumerate(parts, 1)
    )


def _roles(spec: Mapping[str, Any]) -> str:
    if spec.get("likelihood") == "poisson":
        sigma = "from the Poisson distribution"
    elif given := spec.get("sigma"):
        sigma = f"the constant {given}" if re.fullmatch(r"[0-9.]+(e[-+]?[0-9]+)?", given) else given
    elif spec.get("covariance"):
        sigma = "from the covariance matrix"
    else:
        sigma = "from the raw data" if re.search(r"\b(mean|var|cov)\s*\(", spec.get("y") or "") else "none"
    roles = {"x": spec.get("x"), "y": spec.get("y"), "sigma": sigma, "sigma_x": spec.get("sigma_x")}
    return "; ".join(f"{role}: {_formulas(given)}" for role, given in roles.items() if given)


def _formulas(given: str | Sequence[str] | Mapping[str, str]) -> str:
    if isinstance(given, Mapping):
        return ", ".join(text if name in ("x", text) else f"{name} = {text}" for name, text in given.items())
    return given if isinstance(given, str) else ", ".join(given)


def _average(result: Average) -> list[Block]:
    keys = list(result.groups[0].key)
    limits = _limit_columns([estimate for group in result.groups for estimate in group.quantities.values()])
    rows = [
        [
            *(plain(value) for value in group.key.values()),
            name,
            Figures(estimate),
            *_limit_cells(estimate, limits),
            "" if estimate.tau_int is None else f"{estimate.tau_int:.3g}",
            f"{group.n}" + (f" (+{group.dropped} dropped)" if group.dropped else ""),
            str(group.bin),
        ]
        for group in result.groups
        for name, estimate in group.quantities.items()
    ]
    return [Grid([*keys, "quantity", "value", *limits, "tau_int", "rows", "bin"], rows)]


def _fit(result: Fit) -> list[Block]:
    if result.error_convention == "absolute":
        quality = f"chi2 = {_short(result.chi2, 4)}, ndof = {result.ndof}, Q = {_short(result.q, 3)}"
    else:
        quality = f"residual sum of squares = {_short(result.chi2, 4)}, ndof = {result.ndof}; errors from the scatter"
    summary = [f"{len(result.points):,} point{'s' * (len(result.points) > 1)}; {quality}"]
    if result.provenance:
        summary.insert(0, (f"{result.provenance.spec['y']} = {result.provenance.spec['model']}"))
    for method, count in result.refits:
        if count:
            summary.append(f"{method}: {count.replicas:,} refits, {count.failed:,} failed")
    fixed = set(result.parameters) - set(result.names)
    blocks: list[Block] = ["\n".join(summary), _estimates("parameter", result.parameters | result.derived, fixed)]
    if result.predictions:
        blocks.append(_estimates("prediction", {describe(one.x): one for one in result.predictions}, set()))
    if result.contours:
        rows = [
            [
                ", ".join(region.parameters),
                percent(region.level),
                f"{region.delta_chi2:.4g}",
                f"{len(region.points)}" + ("" if region.closed else " (open)"),
            ]
            for region in result.contours
        ]
        blocks.append(Grid(["contour", "probability", "Delta chi2", "points"], rows))
    return blocks


def _selection(result: Selection) -> list[Block]:
    rows = [
        [
            one.name,
            _short(one.chi2, 4),
            str(one.ndof),
            "" if one.q is None else _short(one.q, 3),
            _short(one.aic, 4),
            f"{one.weight or 0:.3f}",
            _short(one.evidence.cost, 4) if one.evidence else "",
            f"{_short(one.nested.sigmas, 2)} sigma on {one.nested.contains}" if one.nested else "",
        ]
        for one in result.candidates
    ]
    criteria = {"Q": result.best.q, "evidence": result.best.evidence, "AIC": result.best.aic}
    blocks: list[Block] = [
        Grid(["candidate", "chi2", "ndof", "Q", "AIC", "weight", "evidence cost", "gains"], rows),
        ("best " + "; ".join(f"by {criterion}: {name}" for criterion, name in criteria.items() if name)),
    ]
    best = next(one for one in result.candidates if one.name == result.best.aic)
    rows = [[name, Figures(one), Figures(result.averaged.get(name, ""))] for name, one in best.parameters.items()]
    return [*blocks, Grid(["parameter", best.name, "averaged"], rows)]


def _estimates(title: str, estimates: Mapping[str, Estimate], fixed: set[str]) -> Grid:
    limits = _limit_columns(list(estimates.values()))
    rows = [
        [
            name,
            f"{plain(estimate.value)} (fixed)" if name in fixed else Figures(estimate),
            *_limit_cells(estimate, limits),
        ]
        for name, estimate in estimates.items()
    ]
    return Grid([title, "value", *limits], rows)


def _limits(estimate: Estimate) -> dict[str, Interval]:
    """Each interval, by the title of its column."""
    return {
        f"{method} {percent(interval.level)}": interval
        for method, intervals in estimate.limits().items()
        for interval in intervals
    }


def _limit_columns(estimates: Sequence[Estimate]) -> list[str]:
    return list(dict.fromkeys(title for estimate in estimates for title in _limits(estimate)))


def _limit_cells(estimate: Estimate, titles: Sequence[str]) -> list[str]:
    limits = _limits(estimate)
    return [_limit_text(estimate.value, limits[title]) if title in limits else "" for title in titles]


def _limit_text(value: float | None, interval: Interval) -> str:
    scanned = isinstance(interval, ProfileInterval)
    if value is None or (not scanned and interval.lower is None):
        return "undefined"
    above, below = distances(value, interval.lower, interval.upper).split()
    if isinstance(interval, ProfileInterval):
        above += " (bound)" * (interval.upper_state == "bound")
        below += " (bound)" * (interval.lower_state == "bound")
    return Figures(f"{above} {below}")


def _short(value: float | None, digits: int) -> str:
    return "undefined" if value is None else Figures(f"{value:.{digits}g}")
