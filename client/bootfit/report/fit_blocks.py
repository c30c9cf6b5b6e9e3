"""What is said of fits and selections, alone or one for each group."""

from collections.abc import Sequence

import numpy as np

from bootfit.report.cells import Block, Figures, Grid, Name, counted, estimates_grid, short
from bootfit.report.group_blocks import by_group, by_quantity
from bootfit.report.settings import Keys, has_counts, part_keys
from bootfit.schema.notation import describe, percent
from bootfit.schema.results import CandidateFit, Fit, Observation, Selection, Smoothing, StepGroup, StepTable
from bootfit.tables.result_rows import leader_of

_MOST_IN_A_MATRIX = 10
_STRONGEST_PAIRS = 5


def fit_blocks(fit: Fit, keys: Keys) -> list[Block]:
    summary = [*_models(keys), f"{counted(len(fit.points), 'point')}; {_quality(fit, keys)}"]
    if fit.log_evidence is not None:
        summary.append(f"log evidence = {fit.log_evidence:.2f}")
    summary += _flexibility(fit)
    for method, count in fit.refits:
        if count:
            summary.append(f"{method}: {count.replicas:,} refits, {count.failed:,} failed")
    fixed = set(fit.parameters) - set(fit.names)
    blocks: list[Block] = ["\n".join(summary), estimates_grid("parameter", fit.parameters | fit.derived, fixed)]
    blocks += _parts(fit, keys) + _correlations(fit)
    if fit.predictions:
        places = {(f"{one.part}: " if one.part else "") + describe(one.x): one for one in fit.predictions}
        blocks.append(estimates_grid("prediction", places))
    if fit.contours:
        rows = [
            [
                ", ".join(region.parameters),
                percent(region.level),
                f"{region.delta_chi2:.4g}",
                f"{len(region.points)}" + ("" if region.closed else " (open)"),
            ]
            for region in fit.contours
        ]
        blocks.append(Grid(["contour", "probability", "Delta chi2", "points"], rows))
    return [*blocks, "; ".join(filter(None, [weights_text(fit, keys), _window(keys, fit.points, fit.cut)]))]


def fits_blocks(table: StepTable, keys: Keys) -> list[Block]:
    """One row for each group's fit."""
    fits = [group.fit for group in table.groups if group.fit]
    settings = [weights_text(fits[0], keys) if fits else "", _where(keys)]
    header, rows = by_group(table.groups, table.names)
    is_scatter = any(fit.error_convention != "absolute" for fit in fits)
    titles = ["points", "RSS" if is_scatter else chi2_name(keys), "ndof", "Q", "log evidence", "smooth coefficients"]
    rows = [[*row, *_quality_cells(group.fit)] for row, group in zip(rows, table.groups, strict=True)]
    summary = "\n".join(filter(None, [*_models(keys), "; ".join(filter(None, settings))]))
    predicted = [
        StepGroup(key={**group.key, **one.x}, quantities={one.part or "prediction": one})
        for group in table.groups
        for one in (group.fit.predictions if group.fit else [])
    ]
    blocks: list[Block] = [summary, Grid([*header, *titles], rows)]
    if len({tuple(group.key) for group in predicted}) == 1:
        blocks.append(by_quantity(predicted, with_bins=False))
    return blocks


def selection_blocks(selection: Selection, keys: Keys) -> list[Block]:
    rows = [
        [
            one.name,
            short(one.chi2, 4),
            str(one.ndof),
            _q_cell(one),
            short(one.aic, 4),
            _log_evidence_cell(one),
            f"{one.weight or 0:.3f}",
            short(one.evidence.cost, 4) if one.evidence else "",
            f"{short(one.nested.sigmas, 2)} sigma on {one.nested.contains}" if one.nested else "",
        ]
        for one in selection.candidates
    ]
    titles = ["candidate", chi2_name(keys), "ndof", "Q", "AIC", "log evidence", "weight", "evidence cost", "gains"]
    best = selection.best
    criteria = {"Q": best.q, "evidence": best.evidence, "AIC": best.aic, "log evidence": best.log_evidence}
    lines = ["best " + "; ".join(f"by {criterion}: {name}" for criterion, name in criteria.items() if name)]
    settings = [weights_text(selection, keys), _where(keys)]
    lines += filter(None, ["; ".join(filter(None, settings))])
    lines += _flexibility(selection)
    leader = leader_of(selection)
    values = [
        [Name(name), Figures(leader.parameters.get(name, "")), Figures(selection.averaged.get(name, ""))]
        for name in leader.parameters | selection.averaged
    ]
    return [Grid(titles, rows), "\n".join(lines), Grid(["parameter", leader.name, "averaged"], values)]


def selections_blocks(table: StepTable, keys: Keys) -> list[Block]:
    """One row for each group, with its averaged parameters and the candidate that has the most weight."""
    header, rows = by_group(table.groups, table.names)
    longer = []
    for row, group in zip(rows, table.groups, strict=True):
        cells = [""] * 5
        if group.selection:
            one = leader_of(group.selection)
            cells = [one.name, f"{one.weight or 0:.3f}", short(one.chi2, 4), str(one.ndof), _q_cell(one)]
        longer.append([*row, *cells])
    return [Grid([*header, "best", "weight", chi2_name(keys), "ndof", "Q"], longer)]


def smoothings_of(found: Fit | Selection) -> list[Smoothing]:
    return [found.smooth, *(found.further_smooth or [])] if found.smooth else []


def _flexibility(found: Fit | Selection) -> list[str]:
    return [
        f"smooth({one.argument}): {counted(one.coefficients, 'coefficient')}, which count in ndof"
        for one in smoothings_of(found)
    ]


def chi2_name(keys: Keys) -> str:
    return "deviance" if has_counts(keys) else "chi2"


def is_correlated(found: Fit | Selection, keys: Keys) -> bool:
    """Results of the first release do not say, but their specs do."""
    return bool(keys.get("correlated") or keys.get("covariance")) if found.correlated is None else found.correlated


def weights_text(found: Fit | Selection, keys: Keys) -> str:
    if has_counts(keys):
        return "Poisson likelihood"
    if found.correlated is None and not keys:
        return ""
    if is_correlated(found, keys):
        return "correlated fit" + (f", svd_cut = {keys['svd_cut']:g}" if keys.get("svd_cut") else "")
    return "uncorrelated fit (points weighted as independent" + ", smoothly" * (keys.get("weights") == "smooth") + ")"


def _models(keys: Keys) -> list[str]:
    return [f"{part['y']} = {part['model']}" for part in keys.get("parts") or [keys] if part]


def _quality(fit: Fit, keys: Keys) -> str:
    if fit.error_convention == "absolute":
        return f"{chi2_name(keys)} = {short(fit.chi2, 4)}, ndof = {fit.ndof}, Q = {short(fit.q, 3)}"
    return f"residual sum of squares = {short(fit.chi2, 4)}, ndof = {fit.ndof}; errors from the scatter"


def _quality_cells(fit: Fit | None) -> list[str]:
    if fit is None:
        return ["", "no fit", "", "", "", ""]
    return [
        str(len(fit.points)),
        short(fit.chi2, 4),
        str(fit.ndof),
        _q_cell(fit),
        _log_evidence_cell(fit),
        str(fit.smooth.coefficients) if fit.smooth else "",
    ]


def _q_cell(fit: Fit | CandidateFit) -> str:
    return "" if fit.q is None else short(fit.q, 3)


def _log_evidence_cell(fit: Fit | CandidateFit) -> str:
    return "" if fit.log_evidence is None else Figures(f"{fit.log_evidence:.2f}")


def _window(keys: Keys, points: Sequence[Observation], cut: Sequence[Observation] | None) -> str:
    left_out = f" ({counted(len(cut), 'point')} cut)" if cut else ""
    return ", ".join(filter(None, [span_text(points), _where(keys)])) + left_out


def _where(keys: Keys) -> str:
    return f"window: {keys['where']}" if keys.get("where") else ""


def span_text(points: Sequence[Observation]) -> str:
    """t from 9 to 18"""
    values: dict[str, list[float]] = {}
    for point in points:
        for name, value in point.x.items():
            if not isinstance(value, str):
                values.setdefault(name, []).append(value)
    spans = {name: (min(found), max(found)) for name, found in values.items()}
    return ", ".join(f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in spans.items() if low < high)


def _parts(fit: Fit, keys: Keys) -> list[Block]:
    windows = {name: own.get("where") for name, own in part_keys({**keys, "where": None}).items()}
    rows = []
    for name in dict.fromkeys(point.part for point in fit.points if point.part):
        points = [point for point in fit.points if point.part == name]
        pulls = short(sum((point.pull or 0) * (point.pull or 0) for point in points), 4)
        rows.append([name, str(len(points)), pulls, span_text(points), windows.get(name) or ""])
    return [Grid(["part", "points", "sum of pulls^2", "range", "window"], rows)] if rows else []


def _correlations(fit: Fit) -> list[Block]:
    """The lower half of the matrix, or its largest entries if it is too wide to read."""
    names, matrix = fit.names, fit.correlation
    if len(names) < 2 or not matrix:
        return []
    if len(names) <= _MOST_IN_A_MATRIX:
        rows = [
            [Name(name), *(_correlation(matrix[row][column]) * (column <= row) for column in range(len(names)))]
            for row, name in enumerate(names)
        ]
        return [Grid(["correlation", *map(Name, names)], [[row[0], *map(Figures, row[1:])] for row in rows])]
    firsts, seconds = np.triu_indices(len(names), 1)
    sizes = np.nan_to_num(np.abs(np.array(matrix, dtype=np.float64)[firsts, seconds]))
    strongest = np.argsort(-sizes, kind="stable")[:_STRONGEST_PAIRS]
    rows = [
        [f"{names[row]}, {names[column]}", Figures(_correlation(matrix[row][column]))]
        for row, column in zip(firsts[strongest], seconds[strongest], strict=True)
    ]
    return [Grid([f"strongest of {len(sizes):,} pairs", "correlation"], rows)]


def _correlation(value: float | None) -> str:
    """With more digits near 1, where they matter."""
    if value is None:
        return "undefined"
    return f"{value:+.6f}" if 0.9995 <= abs(value) < 1 - 1e-12 else f"{value:+.3f}"
