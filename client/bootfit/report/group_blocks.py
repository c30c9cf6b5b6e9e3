"""The tables of quantities in groups: of an average, or of a step."""

from collections.abc import Sequence

from bootfit.report.cells import Block, Figures, Grid, Name, counted, limit_cells, limit_columns
from bootfit.report.settings import Keys
from bootfit.schema.notation import plain
from bootfit.schema.results import Group, StepGroup, StepTable

Groups = Sequence[Group | StepGroup]

MOST_SIDE_BY_SIDE = 8  # quantities


def by_quantity(groups: Groups, *, with_bins: bool = True) -> Grid:
    """A row for each quantity of each group, with its limits."""
    limits = limit_columns([estimate for group in groups for estimate in group.quantities.values()])
    rows = [
        [
            *key_cells(group),
            Name(name),
            Figures(estimate),
            *limit_cells(estimate, limits),
            f"{estimate.tau_int:.3g}" if with_bins and estimate.tau_int and (group.bin or estimate.bin) else "",
            *(_bin_cells(group) if with_bins else ("", "")),
        ]
        for group in groups
        for name, estimate in group.quantities.items()
    ]
    return Grid([*key_titles(groups), "quantity", "value", *limits, "tau_int", "rows", "bin"], rows)


def by_group(groups: Groups, names: Sequence[str], *, with_bins: bool = False) -> Grid:
    """As papers have it: a row for each group, and a column for each quantity."""
    rows = [
        [
            *key_cells(group),
            *(Figures(group.quantities.get(name, "")) for name in names),
            *(_bin_cells(group) if with_bins else ()),
        ]
        for group in groups
    ]
    return Grid([*key_titles(groups), *map(Name, names), *["rows", "bin"] * with_bins], rows)


def reweighted_blocks(table: StepTable, keys: Keys) -> list[Block]:
    """A line for each group's curves, and their values at the places in `predict`."""
    lines, predicted = [], []
    for group in table.groups:
        if not (found := group.reweighted):
            continue
        first = next(iter(found.values()))
        curve = first.curve
        span = f"{curve.along} from {curve.x[0]:.6g} to {curve.x[-1]:.6g}" if curve.x else curve.along
        lines.append([*key_cells(group), ", ".join(found), span, counted(len(first.runs), "run"), *_bin_cells(group)])
        for place, one in enumerate(first.predictions):
            quantities = {name: own.predictions[place] for name, own in found.items()}
            predicted.append(StepGroup(key={**group.key, **one.x}, quantities={**quantities}))
    blocks: list[Block] = [f"weights exp(-({keys['action']}))"] if keys else []
    blocks.append(Grid([*key_titles(table.groups), "curves", "range", "from", "rows", "bin"], lines))
    return [*blocks, by_quantity(predicted, with_bins=False)] if predicted else blocks


def key_titles(groups: Groups) -> list[str]:
    return [Name(key) for group in groups[:1] for key in group.key]


def key_cells(group: Group | StepGroup) -> list[str]:
    return [_key_cell(value) for value in group.key.values()]


def _key_cell(value: float | str) -> str:
    """Only a sign or a power of ten needs typesetting."""
    text = plain(value)
    return text if isinstance(value, str) or text.replace(".", "").isdigit() else Figures(text)


def _bin_cells(group: Group | StepGroup) -> tuple[str, str]:
    rows = "" if group.n is None else f"{group.n}" + (f" (+{group.dropped} dropped)" if group.dropped else "")
    return rows, str(group.bin or "")
