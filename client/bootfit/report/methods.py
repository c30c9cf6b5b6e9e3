"""A paragraph for a paper that says how a result was computed."""

from collections.abc import Iterable, Iterator, Sequence

from bootfit.report.cells import counted, short
from bootfit.report.fit_blocks import chi2_name, is_correlated
from bootfit.report.group_blocks import Groups
from bootfit.report.quotes import has_included_correlations
from bootfit.report.settings import Keys, has_counts, keys_of, part_keys
from bootfit.schema.notation import percent, plain
from bootfit.schema.refusal import listing
from bootfit.schema.results import Average, Estimate, Fit, Point, Result, Selection, Steps, StepTable
from bootfit.schema.specs.steps import DATA


def methods_text(result: Result) -> str:
    """Empty without provenance, since most of it is known only from the spec."""
    if not (origin := result.provenance):
        return ""
    keys = origin.spec
    if isinstance(result, Steps):
        sentences = list(_steps(result))
    elif isinstance(result, Average):
        sentences = [*_averaged(result.groups, keys), "Errors are one standard deviation, from the jackknife."]
    elif isinstance(result, Fit):
        sentences = [*_fitted([result], keys), *_raw_points(result.points, keys), _convention([result], keys)]
    else:
        sentences = [*_selected([result], keys), *_raw_points(result.points or [], keys)]
    if defined := keys.get("define"):
        sentences.append(f"In the formulas, {listing((f'{name} = {text}' for name, text in defined.items()), 8)}.")
    if keys.get("sample"):
        sentences.append(f"Rows with the same {_joined(_listed(keys['sample']))} were treated as one sample.")
    if bootstrap := keys.get("bootstrap"):
        how = {
            "steps": ", each of which redrew all the data and ran through every step",
            "fit": " of the raw data, each refitted with the weights of the central fit",
        }.get(result.kind, " of the bins")
        sentences.append(f"{_percentiles(keys)} of {bootstrap['replicas']:,} bootstrap replicas{how}.")
    is_random = any(one.get("bootstrap") or one.get("simulate") for one in [keys, *keys.get("steps", [])])
    program = f"bootfit {origin.versions.get('bootfit', '')}".strip()
    return " ".join(
        [*sentences, f"The analysis was done with {program}" + f", with seed {origin.seed}" * is_random + "."]
    )


def _steps(result: Steps) -> Iterator[str]:
    for name, table in result.steps.items():
        first, *rest = list(_step(table, keys_of(result, name))) or ["No row remained."]
        yield from (f"In the step '{name}', {first[0].lower()}{first[1:]}", *rest)
    yield "Errors are one standard deviation, propagated to first order through all steps with all known correlations."


def _step(table: StepTable, keys: Keys) -> Iterator[str]:
    reads_data = keys["from"] == [DATA]
    fits = [group.fit for group in table.groups if group.fit]
    selections = [group.selection for group in table.groups if group.selection]
    if fits or selections:
        yield from _fitted(fits, keys) if fits else _selected(selections, keys)
        yield from _raw_points([point for one in fits or selections for point in one.points or []], keys)
        yield from [_convention(fits, keys)] if any(fit.error_convention != "absolute" for fit in fits) else []
    elif table.kind == "average":
        yield from _averaged(table.groups, keys, "measurement" if reads_data else "row")
    elif table.kind == "points":
        yield f"The values of {_joined(table.names)} were given independent Gaussian errors."
    elif table.kind == "derive":
        formulas = listing((f"{name} = {text}" for name, text in keys["quantities"].items()), 4)
        yield f"We computed {formulas}{_window(keys)}."
    elif table.kind == "eigen":
        vectors = (
            "" if keys.get("vectors_at") is None else f", with the eigenvectors taken at {plain(keys['vectors_at'])}"
        )
        reference = f"{keys['x']} = {plain(keys['reference'])}"
        yield f"We solved the generalised eigenvalue problem of {keys['matrix']} against {reference}{vectors}."
    elif table.kind == "reweight":
        yield (
            f"The runs{_each(keys)} were combined by multiple-histogram reweighting in {keys['x']}, "
            f"with the action {keys['action']}."
        )
        yield from _binned([group.bin for group in table.groups], [], keys)


def _averaged(groups: Groups, keys: Keys, thing: str = "measurement") -> Iterator[str]:
    yield f"We averaged {_span(group.n for group in groups)} {thing}s{_each(keys)}{_window(keys)}."
    yield from _binned([one.bin for one in groups], [one for own in groups for one in own.quantities.values()], keys)


def _raw_points(points: Sequence[Point], keys: Keys) -> Iterator[str]:
    if raw := [point for point in points if point.n]:
        yield f"Each point is an average of {_span(one.n for one in raw)} measurements, with its jackknife error."
        yield from _binned([point.bin for point in raw], [], keys)


def _binned(bins: Sequence[int | None], estimates: Sequence[Estimate], keys: Keys) -> Iterator[str]:
    is_automatic = keys.get("bin", "auto") == "auto"
    if not any(bins):
        return
    if set(filter(None, bins)) == {1}:
        yield "They were not binned" + ", since no autocorrelation was found" * is_automatic + " (bin size 1)."
        return
    slowest = max((one.tau_int for one in estimates if one.tau_int), default=None)
    time = (
        f"; the largest integrated autocorrelation time is {slowest:.3g} (1/2 for independent data)" if slowest else ""
    )
    yield f"The bin size was {_span(bins)}" + ", chosen from the autocorrelations" * is_automatic + f"{time}."


def _fitted(fits: Sequence[Fit], keys: Keys) -> Iterator[str]:
    fit = fits[0]
    models = _joined([f"{part['y']} = {part['model']}" for part in part_keys(keys).values()])
    points = f"{_span(len(one.points) for one in fits)} points"
    together = " simultaneously" * (len(part_keys(keys)) > 1)
    yield f"We fitted {models}{together} to {points}{_each(keys)}{_window(keys)}, {_objective(fit, keys)}."
    yield from _parameters(keys)
    if fit.smooth:
        count = _span(one.smooth.coefficients for one in fits if one.smooth)
        yield f"The smooth function had {count} coefficients, which count as parameters."
    if len(fits) == 1 and fit.q is not None:
        degrees = counted(fit.ndof, "degree")
        yield f"The fit has {chi2_name(keys)} = {short(fit.chi2, 4)} for {degrees} of freedom (Q = {short(fit.q, 3)})."
        if fit.correlated is False and any(has_included_correlations(one) for one in fit.diagnostics):
            yield "Q allows for the correlations between the points, which the weights ignore."
    if keys.get("profile") is not None:
        yield f"Profile limits at {_levels(keys)} are from scans of {chi2_name(keys)}, with the rest refitted."
    if simulate := keys.get("simulate"):
        noise = "Poisson counts about the model" if has_counts(keys) else "Gaussian noise about the data"
        yield f"{_percentiles(keys)} of {simulate['replicas']:,} refits of data sets simulated with {noise}."


def _selected(selections: Sequence[Selection], keys: Keys) -> Iterator[str]:
    found = selections[0]
    names = "; ".join(one.name for one in found.candidates[:6]) + "; and others" * (len(found.candidates) > 6)
    count = counted(len(found.candidates), "fit")
    yield f"We made {count} ({names}){_each(keys)}{_window(keys)}, {_objective(found, keys)}."
    yield from _parameters(keys)
    weights = (
        "the Bayesian evidence, in the Gaussian approximation"
        if keys.get("criterion") == "log_evidence"
        else "exp(-AIC/2), where AIC = chi2 + 2 (parameters) + 2 (points cut)"
    )
    yield f"Their shared parameters were averaged with weights proportional to {weights}."
    yield "The variance of an average is the weighted mean of the fits' variances plus their weighted spread."


def _objective(found: Fit | Selection, keys: Keys) -> str:
    if has_counts(keys):
        return "by maximising the Poisson likelihood"
    if isinstance(found, Fit) and found.error_convention != "absolute":
        return "by unweighted least squares"
    points = found.points or []
    in_x = ", with the true x as further parameters" * any(point.sigma_x for point in points)
    if is_correlated(found, keys):
        cut = f" and an SVD cut of {keys['svd_cut']:g}" if keys.get("svd_cut") else ""
        return f"by minimising chi2 with the full covariance matrix{cut}{in_x}"
    return "by minimising an uncorrelated chi2" + " with smoothed weights" * (keys.get("weights") == "smooth") + in_x


def _parameters(keys: Keys) -> Iterator[str]:
    given = keys.get("parameters") or {}
    if fixed := [f"{name} = {plain(one['start'])}" for name, one in given.items() if one.get("fixed")]:
        yield f"We held {listing(fixed, 8)} fixed."
    priors = {name: one["prior"] for name, one in given.items() if one.get("prior")}
    if priors:
        listed = listing((f"{name} = {plain(mean)} +- {plain(width)}" for name, (mean, width) in priors.items()), 8)
        yield f"The Gaussian priors were {listed}."


def _convention(fits: Sequence[Fit], keys: Keys) -> str:
    if any(fit.error_convention != "absolute" for fit in fits):
        return "The points have no error bars, so errors are scaled to the scatter of the residuals, sqrt(RSS/ndof)."
    fit = fits[0]
    is_sandwich = fit.correlated is False and any(point.n for point in fit.points) and keys.get("sample")
    included = ", include the correlations between the points," if is_sandwich else ""
    return f"Errors are one standard deviation{included} and are not rescaled by {chi2_name(keys)}/ndof."


def _percentiles(keys: Keys) -> str:
    return f"Limits at {_levels(keys)} are percentiles"


def _levels(keys: Keys) -> str:
    return _joined([percent(level) for level in keys["levels"]])


def _each(keys: Keys) -> str:
    return f" for each {_joined(_listed(keys['group_by']))}" if keys.get("group_by") else ""


def _window(keys: Keys) -> str:
    return f" where {keys['where']}" if keys.get("where") else ""


def _span(counts: Iterable[int | None]) -> str:
    known = sorted(filter(None, counts)) or [0]
    return f"{known[0]:,}" if known[0] == known[-1] else f"between {known[0]:,} and {known[-1]:,}"


def _listed(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [listing(words[:-1]), *words[-1:]]))
