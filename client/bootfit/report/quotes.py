"""Which number to quote for each quantity, given the methods that ran and the diagnostics."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

from bootfit.report.settings import keys_of, sources_of
from bootfit.report.subjects import EVERYTHING, subjects_of
from bootfit.schema.asymmetry import allowed_ratio, misshapen_interval
from bootfit.schema.notation import beside_limits, describe, percent, plain, with_limits
from bootfit.schema.results import (
    Average,
    Diagnostic,
    Estimate,
    Fit,
    Group,
    Interval,
    Key,
    ProfileInterval,
    Result,
    Selection,
    StepGroup,
    Steps,
    joint_name,
)
from bootfit.tables.result_rows import step_named

NO_DOUBT = "nothing speaks against a symmetric error"

_HARMLESS = ("missing_values", "guessed_encoding", "no_evidence")  # they leave the figures true to the rows used
_OF_ONE_QUANTITY = ("asymmetric", "open_limit", "at_bound", "undetermined", "undefined", "biased_weights")


class Quote(NamedTuple):
    """`text` is None where nothing can be quoted. `warnings` are the codes of those that may bear on it."""

    name: str
    text: str | None
    reason: str
    warnings: tuple[str, ...]


def quotes_of(result: Result, step: str | None = None) -> list[Quote]:
    """Of steps: for the step that is named, or else for those that no later step reads."""
    if step is not None:
        step_named(result, step)
    if isinstance(result, Steps):
        read = {source for name in result.steps for source in keys_of(result, name).get("from", [])}
        steps = [step] if step else [name for name in result.steps if name not in read]
        return [
            quote._replace(name=f"{name}.{quote.name}" if len(steps) > 1 else quote.name)
            for name in steps
            for quote in _of_step(result, name)
        ]
    if isinstance(result, Average):
        return list(_of_groups(result.groups, result.diagnostics, []))
    return list(_of_fit(result, {}, result.diagnostics, [], reads_steps=False))


def _of_step(result: Steps, step: str) -> Iterator[Quote]:
    table, sources = result.steps[step], sources_of(result, step)
    own = [one for one in result.diagnostics if one.step in (step, None)]
    earlier = [
        f"{one.code} in {one.step}"
        for one in result.diagnostics
        if one.step in sources and not _is_harmless(one, includes_correlations=result.steps[one.step].kind == "fit")
    ]
    fits = list(_fits_of(table.groups, own))
    for key, found, diagnostics in fits:
        yield from _of_fit(found, key, diagnostics, earlier, reads_steps=bool(sources))
    predicted = [
        StepGroup(key=group.key | one.x, quantities={name: one})
        for group in table.groups
        for name, curve in (group.reweighted or {}).items()
        for one in curve.predictions
    ]
    yield from _of_groups([] if fits else predicted or table.groups, own, earlier)


def _fits_of(
    groups: Sequence[StepGroup], of_step: Sequence[Diagnostic]
) -> Iterator[tuple[Key, Fit | Selection, list[Diagnostic]]]:
    """Each with its own diagnostics, and those of the step that may be about it. The step's repeat all the fits'."""
    fits = [(group, found) for group in groups if (found := group.fit or group.selection)]
    repeated = {one.code for _, found in fits for one in found.diagnostics}
    known = {subject for group in groups for subject in _subjects_in(group)}
    subjects = [(one, subjects_of(one, known)) for one in of_step]
    for group, found in fits:
        own = _subjects_in(group)
        shared = [
            one
            for one, about in subjects
            if (bool(group.key and about.named & own) if one.code in repeated else about.may_include(*own))
        ]
        yield group.key, found, [*found.diagnostics, *shared]


def _subjects_in(group: Group | StepGroup) -> set[str]:
    return {describe(group.key), *(_subject(name, group.key) for name in group.quantities)}


def _subject(name: str, key: Key) -> str:
    """As a diagnostic calls it."""
    return f"{name} at {describe(key)}" if key else name


def _of_groups(groups: Sequence[Group | StepGroup], found: Sequence[Diagnostic], earlier: list[str]) -> Iterator[Quote]:
    known = {subject for group in groups for subject in _subjects_in(group)}
    subjects = [(one.code, subjects_of(one, known)) for one in found if not _is_harmless(one)]
    for group in groups:
        place = describe(group.key)
        for name, estimate in group.quantities.items():
            codes = [code for code, about in subjects if about.may_include(_subject(name, group.key), place)]
            yield _quote(joint_name(name, group.key), estimate, [*codes, *earlier], ("bootstrap",), NO_DOUBT)


def _of_fit(
    found: Fit | Selection, key: Key, diagnostics: Sequence[Diagnostic], earlier: list[str], *, reads_steps: bool
) -> Iterator[Quote]:
    """What is wrong with the points or the model bears on every parameter."""
    estimates: Mapping[str, Estimate]
    if isinstance(found, Fit):
        free = {name: found.parameters[name] for name in found.parameters if name in found.names}
        estimates = free | found.derived | {one.name: one for one in found.predictions}
    else:
        estimates = found.averaged
    is_current = isinstance(found, Fit) and found.correlated is not None
    called = _in_diagnostics(found, estimates)
    known = {subject for own in called.values() for subject in own}
    subjects = [
        (one.code, subjects_of(one, known) if one.code in _OF_ONE_QUANTITY else EVERYTHING)
        for one in diagnostics
        if not _is_harmless(one, includes_correlations=is_current)
    ]
    # A scan knows of ignored correlations and of earlier steps only to first order.
    is_scan_exact = not reads_steps and all(one.code != "correlated_points" for one in diagnostics)
    methods = ("profile", "bootstrap", "simulate") if is_scan_exact else ("bootstrap", "simulate", "profile")
    reason = NO_DOUBT if isinstance(found, Fit) else "the candidates' average; its error includes their spread"
    for name, estimate in estimates.items():
        codes = [code for code, about in subjects if about.may_include(*called[name])]
        yield _quote(joint_name(name, key), estimate, [*codes, *earlier], methods, reason)


def _in_diagnostics(found: Fit | Selection, names: Iterable[str]) -> dict[str, list[str]]:
    """The subjects that stand for each of a fit's quantities."""
    called = {name: [name] for name in names}
    if isinstance(found, Fit):
        for one in found.predictions:
            called[one.name].append(_subject(repr(one.part) if one.part else "the model", one.x))
        for region in found.contours:
            for name in region.parameters:
                called[name].append(" and ".join(region.parameters))
    return called


def has_included_correlations(diagnostic: Diagnostic) -> bool:
    """A fit's errors include the correlations that it was told of, but not those that call for `sample`."""
    return diagnostic.code == "correlated_points" and "`sample`" not in diagnostic.message


def _is_harmless(diagnostic: Diagnostic, *, includes_correlations: bool = False) -> bool:
    return diagnostic.code in _HARMLESS or (includes_correlations and has_included_correlations(diagnostic))


def _quote(name: str, estimate: Estimate, codes: Sequence[str], methods: Sequence[str], plain_reason: str) -> Quote:
    text, reason, answered = _choice(estimate, codes, methods, plain_reason)
    warnings = tuple(code for code in dict.fromkeys(codes) if code not in answered)
    return Quote(name, text, "a warning casts doubt on this" if warnings and reason == NO_DOUBT else reason, warnings)


def _choice(
    estimate: Estimate, codes: Sequence[str], methods: Sequence[str], plain_reason: str
) -> tuple[str | None, str, Sequence[str]]:
    """What to quote, why, and the diagnostics that this choice answers."""
    if "not_converged" in codes:
        return None, "the fit reached no minimum", ()
    if estimate.value is None or estimate.error is None:
        return None, "it has no value" if estimate.value is None else "it has no error", ()
    limits = {method: sorted(found, key=lambda one: one.level) for method, found in estimate.limits().items()}
    scanned = estimate.profile and min(estimate.profile.intervals, key=lambda one: one.level)
    if scanned and {scanned.lower_state, scanned.upper_state} != {"crossed"}:
        return *_at_an_edge(estimate.value, scanned, limits["profile"]), ("asymmetric", "open_limit", "at_bound")
    usable = [one for one in methods if one in limits and None not in (limits[one][0].lower, limits[one][0].upper)]
    if not usable:
        is_misleading = "asymmetric" in codes or "at_bound" in codes
        return str(estimate), "the error may mislead, so ask for limits" if is_misleading else plain_reason, ()
    is_misleading = bool(misshapen_interval(estimate)) or "at_bound" in codes
    if estimate.error <= 1e-14 * abs(estimate.value) or not (is_misleading or _is_understated(estimate)):
        return str(estimate), "the limits are close to symmetric", ("asymmetric",)
    usable = usable if is_misleading or "bootstrap" not in usable else ["bootstrap"]
    # Failed replicas are left out, and were the farthest.
    method = min(usable, key=lambda one: bool(getattr(getattr(estimate, one), "failed", 0)))
    interval = limits[method][0]
    cause = "one symmetric error would mislead" if is_misleading else "they are much wider than the error"
    reason = f"the {percent(interval.level)} {method} limits, since {cause}"
    return with_limits(estimate.value, interval.lower, interval.upper), reason, ("asymmetric",)


def _is_understated(estimate: Estimate) -> bool:
    """Whether the bootstrap saw more than the error allows for."""
    if not (estimate.bootstrap and estimate.error):
        return False
    interval = min(estimate.bootstrap.intervals, key=lambda one: one.level)
    expected = 2 * estimate.error * NormalDist().inv_cdf((1 + interval.level) / 2)
    return (interval.upper or 0.0) - (interval.lower or 0.0) > allowed_ratio(estimate.bootstrap) * expected


def _at_an_edge(value: float, narrowest: ProfileInterval, intervals: Sequence[Interval]) -> tuple[str | None, str]:
    """A profile that is open on a side, or that runs into a bound."""
    states = narrowest.lower_state, narrowest.upper_state
    if "crossed" not in states:
        return None, "chi2 does not rise enough on either side"
    is_lower = states[0] == "crossed"
    edge = narrowest.upper if is_lower else narrowest.lower
    if edge is not None and edge != value:
        reason = f"the {percent(narrowest.level)} profile limits, one of which is the bound {plain(edge)}"
        return with_limits(value, narrowest.lower, narrowest.upper), reason
    level, limit = max(
        (one.level, limit) for one in intervals if (limit := one.lower if is_lower else one.upper) is not None
    )
    rise = NormalDist().inv_cdf((1 + level) / 2) ** 2
    cause = "it is at its bound" if edge is not None else f"it has no {'upper' if is_lower else 'lower'} limit"
    text = f"{'>' if is_lower else '<'} {beside_limits(limit, abs(limit - value))}"
    return text, f"a one-sided limit, where chi2 has risen by {rise:.3g}, since {cause}"
