"""Which kinds of line are the rows of a log, and which of them belong together."""

import bisect
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

from bootfit.tables.text.dialect import Dialect
from bootfit.tables.text.kinds import Kind
from bootfit.tables.text.series import Series, Steps

_COMPLAINT = re.compile(r"\W*(warning|error)\b(?!\s*[=:]\s*[-+.0-9])", re.IGNORECASE)


def series_in(kinds: Sequence[Kind], dialect: Dialect, *, chosen: bool = False, alone: bool = True) -> list[Series]:
    """Those that could be the data of the log, the largest first.

    `chosen` lines need neither words nor to recur. Unless they are `alone`, the text has a table as well.
    """
    usable = [
        kind
        for kind in kinds
        if kind.numeric and (chosen or not (sum(kind.numeric) == len(kind.words) or _is_complaint(kind)))
    ]
    recurring = [kind for kind in usable if kind.recurs]
    found = _rivals(_grouped(recurring or (usable if chosen else []), dialect), dialect, chosen=chosen)
    run = _unbroken_run(usable, kinds, dialect)
    if run is None or any(isinstance(one, Steps) or one.rows >= run.rows for one in found):
        return found
    once = sum(len(kind.lines) for kind in run.kinds if not kind.recurs)
    are_settings = once < run.rows and any(kind.keyed for kind in run.kinds)
    if not are_settings and run.has_header():
        return [run]
    is_all = len(run.kinds) == len(kinds)
    stands_out = not found and run.rows > 1 and not run.kinds[0].keyed
    if alone and (is_all or stands_out) and not are_settings and 4 * once >= run.rows:
        return [run]
    return found


def _unbroken_run(usable: Sequence[Kind], kinds: Sequence[Kind], dialect: Dialect) -> Series | None:
    """Lines that follow each other with their numbers in the same places are a table, even if no tag recurs."""
    alike: dict[tuple[tuple[bool, ...], int], list[Kind]] = defaultdict(list)
    for kind in usable:
        alike[kind.numeric, len(kind.words)].append(kind)
    run = max((Series(group, dialect) for group in alike.values()), key=lambda one: one.numbers, default=None)
    if run is None:
        return None
    first, last, own = run.kinds[0].lines[0].number, max(kind.lines[-1].number for kind in run.kinds), set(run.kinds)
    others = itertools.chain.from_iterable(kind.lines for kind in kinds if kind not in own)
    return None if any(first < line.number < last for line in others) else run


def _rivals(found: list[Series], dialect: Dialect, *, chosen: bool) -> list[Series]:
    dense = [series for series in found if series.is_dense]
    if dense and 4 * max(series.rows for series in dense) >= max(series.rows for series in found):
        found = dense
    found.sort(key=lambda series: -series.numbers)
    rivals = [one for one in found if 4 * one.numbers >= found[0].numbers or 2 * one.rows >= found[0].rows]
    members = [kind for series in rivals for kind in series.kinds]
    if chosen and len(rivals) > 1 and all(_shares_steps(kind, members[0]) for kind in members):
        return [Steps(members, dialect)]
    titled = [series for series in rivals if series.title_line()]
    return titled if len(titled) == 1 else rivals


def _is_complaint(kind: Kind) -> bool:
    return bool(_COMPLAINT.match(kind.lines[0].text))


def _grouped(kinds: Sequence[Kind], dialect: Dialect) -> list[Series]:
    found: list[Series] = []
    by_count = sorted(kinds, key=lambda kind: -len(kind.lines))
    left = dict.fromkeys(by_count)
    for seed in (kind for kind in by_count[:200] if kind.keyed and kind in left):
        members = [kind for kind in left if kind is seed or _shares_steps(kind, seed)]
        found.append((Steps if len(members) > 1 else Series)(members, dialect))
        for kind in members:
            del left[kind]
    alike: dict[tuple[tuple[bool, ...], Kind | None], list[Kind]] = defaultdict(list)
    for kind in left:
        alike[kind.numeric, None if kind.is_dense and not kind.keyed else kind].append(kind)
    for (numeric, _), group in sorted(alike.items(), key=lambda item: len(item[0][0])):
        longer = alike.get(((*numeric, True), None), [])
        if group and _lack_the_last_value(group, longer):
            group += longer
            longer.clear()
    return found + [Series(group, dialect) for group in alike.values() if group]


def _shares_steps(kind: Kind, seed: Kind) -> bool:
    """Whether it comes about once between one line of the seed and the next."""
    count, steps = len(kind.lines), len(seed.lines)
    if not (kind.keyed or kind.names_its_numbers) or not min(0.8 * steps, steps - 1) <= count <= 1.1 * steps + 1:
        return False
    if not (kind.keyed or kind.is_dense or len(kind.words) <= 3):
        return False
    return len({bisect.bisect(seed.lines, line) for line in kind.lines}) >= max(2, min(0.9 * count, count - 1))


def _lack_the_last_value(group: Sequence[Kind], longer: Sequence[Kind]) -> bool:
    """As VASP's iterations do, often. A few short rows are damaged ones."""
    counts = [sum(len(kind.lines) for kind in kinds) for kinds in (group, longer)]
    shared = {" ".join(kind.tag) for kind in group} & {" ".join(kind.tag) for kind in longer}
    return bool(shared) and 20 * min(counts) >= max(counts)
