"""A result as text tables."""

import textwrap
from collections.abc import Mapping, Sequence

from bootfit.report.grid import grid, printable
from bootfit.schema.notation import describe, distances, percent, plain
from bootfit.schema.results import Average, Estimate, Fit, Interval, ProfileInterval, Result, Selection

_WIDTH = 100


def as_text(result: Result) -> str:
    return "\n\n".join(filter(None, [tables_text(result), diagnostics_text(result)]))


def tables_text(result: Result) -> str:
    if isinstance(result, Average):
        blocks = _average(result)
    else:
        blocks = _fit(result) if isinstance(result, Fit) else _selection(result)
    notes = [f"job {result.provenance.job}"] if result.provenance else []
    if result.provenance and result.provenance.cached:
        notes.append(f"the stored result of {result.provenance.cached_from}")
    if result.diagnostics:
        notes.append("flagged " + ", ".join(dict.fromkeys(diagnostic.code for diagnostic in result.diagnostics)))
    return "\n\n".join(filter(None, [*blocks, "; ".join(notes)]))


def diagnostics_text(result: Result) -> str:
    return "\n".join(
        textwrap.fill(printable(f"warning ({diagnostic.code}): {diagnostic.message}"), _WIDTH, subsequent_indent="    ")
        for diagnostic in result.diagnostics
    )


def _average(result: Average) -> list[str]:
    keys = list(result.groups[0].key)
    limits = _limit_columns([estimate for group in result.groups for estimate in group.quantities.values()])
    rows = [
        [
            *(plain(value) for value in group.key.values()),
            name,
            str(estimate),
            *_limit_cells(estimate, limits),
            "" if estimate.tau_int is None else f"{estimate.tau_int:.3g}",
            f"{group.n}" + (f" (+{group.dropped} dropped)" if group.dropped else ""),
            str(group.bin),
        ]
        for group in result.groups
        for name, estimate in group.quantities.items()
    ]
    return [grid([*keys, "quantity", "value", *limits, "tau_int", "rows", "bin"], rows)]


def _fit(result: Fit) -> list[str]:
    if result.error_convention == "absolute":
        quality = f"chi2 = {_short(result.chi2, 4)}, ndof = {result.ndof}, Q = {_short(result.q, 3)}"
    else:
        quality = f"residual sum of squares = {_short(result.chi2, 4)}, ndof = {result.ndof}; errors from the scatter"
    summary = [f"{len(result.points):,} point{'s' * (len(result.points) > 1)}; {quality}"]
    if result.provenance:
        summary.insert(0, printable(f"{result.provenance.spec['y']} = {result.provenance.spec['model']}"))
    for method, count in result.refits:
        if count:
            summary.append(f"{method}: {count.replicas:,} refits, {count.failed:,} failed")
    fixed = set(result.parameters) - set(result.names)
    blocks = ["\n".join(summary), _estimates("parameter", result.parameters | result.derived, fixed)]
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
        blocks.append(grid(["contour", "probability", "Delta chi2", "points"], rows))
    return blocks


def _selection(result: Selection) -> list[str]:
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
    blocks = [
        grid(["candidate", "chi2", "ndof", "Q", "AIC", "weight", "evidence cost", "gains"], rows),
        printable("best " + "; ".join(f"by {criterion}: {name}" for criterion, name in criteria.items() if name)),
    ]
    best = next(one for one in result.candidates if one.name == result.best.aic)
    rows = [[name, str(one), str(result.averaged.get(name, ""))] for name, one in best.parameters.items()]
    return [*blocks, grid(["parameter", best.name, "averaged"], rows)]


def _estimates(title: str, estimates: Mapping[str, Estimate], fixed: set[str]) -> str:
    limits = _limit_columns(list(estimates.values()))
    rows = [
        [name, f"{plain(estimate.value)} (fixed)" if name in fixed else str(estimate), *_limit_cells(estimate, limits)]
        for name, estimate in estimates.items()
    ]
    return grid([title, "value", *limits], rows)


def _limits(estimate: Estimate) -> dict[str, Interval]:
    """Each interval, by the title of its column."""
    methods = {"profile": estimate.profile, "bootstrap": estimate.bootstrap, "simulate": estimate.simulate}
    return {
        f"{method} {percent(interval.level)}": interval
        for method, found in methods.items()
        if found
        for interval in found.intervals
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
    return f"{above} {below}"


def _short(value: float | None, digits: int) -> str:
    return "undefined" if value is None else f"{value:.{digits}g}"
