"""kind = "select": several models or fit windows, compared and averaged. Each candidate is an item."""

from collections.abc import Mapping, Sequence

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.notation import describe
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Best, CandidateFit, Nesting, Selection
from bootfit.schema.specs import SelectSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.diagnostics.fit_quality import diagnose_parameters
from bootfit_stats.fitting.given_points import given_points
from bootfit_stats.fitting.raw_points import RawPoints
from bootfit_stats.fitting.selection.candidate import Entry
from bootfit_stats.fitting.selection.comparison import aic_weights, averaged, contains, first_peak, nesting
from bootfit_stats.fitting.selection.evidence import has_evidence
from bootfit_stats.fitting.start_values.best_fit import POOR_Q, BestFit
from bootfit_stats.sampling.rows import Rows
from bootfit_stats.stages import Layout, Output, Stage, texts_in

_NEGLIGIBLE_WEIGHT = 0.01


class SelectAnalysis:
    checkpoint = "null"
    layout = Layout([])

    def __init__(self, spec: SelectSpec, rows: Rows) -> None:
        self._spec = spec
        self._findings = Findings()
        self._options = spec.options()
        self._raw = raw = RawPoints(spec, rows, self._findings) if spec.is_raw else None
        self._points = raw.points if raw else given_points(spec, rows)
        self.averages = len(self._points) if raw else 0
        self._used = [self._within(option.window, rows) for option in self._options]
        windows = {used.tobytes(): used for used in self._used}.values()
        verdicts = [raw.diagnose(used, self._findings) for used in windows] if raw else []
        self._ignores_correlations = any(verdicts)

    def stages(self) -> list[Stage]:
        cost = 0.002 + 1e-6 * len(self._points) if not self._spec.candidates else 0.03 + 1e-5 * len(self._points)
        return [Stage("candidates", len(self._options), cost)]

    def compute(self, stage: str, first: int, count: int) -> Output:
        return [self._entry(index, None).fitted.best_fit.model_dump_json() for index in range(first, first + count)]

    def finish(self, outputs: Mapping[str, Output]) -> Selection:
        best_fits = map(BestFit.model_validate_json, texts_in(outputs, "candidates"))
        entries = [self._entry(index, best_fit) for index, best_fit in enumerate(best_fits)]
        by_size = sorted(entries, key=lambda entry: (len(entry.fitted.values), -len(entry.used)))
        scatter = None if self._points.sigma is not None else float(by_size[-1].fitted.problem.weights.sigma[0])
        aics = np.array(
            [
                one.chi2(scatter) + 2 * len(one.fitted.values) + 2 * (len(self._points) - len(one.used))
                for one in entries
            ]
        )
        weights = aic_weights(aics)
        candidates = [
            CandidateFit(
                name=entry.name,
                size=len(entry.fitted.values),
                points=len(entry.used),
                chi2=entry.fitted.reported_chi2,
                ndof=entry.fitted.ndof,
                q=entry.fitted.q,
                aic=aic,
                weight=weight,
                parameters=entry.parameters(),
                evidence=entry.evidence(scatter),
                nested=_nesting(entry, by_size),
            )
            for entry, aic, weight in zip(entries, aics, weights, strict=True)
        ]
        shared = [name for name in candidates[0].parameters if all(name in one.parameters for one in candidates)]
        peak = first_peak([entry.fitted.q or 0.0 for entry in by_size])
        best = Best(
            q=None if peak is None else by_size[peak].name,
            evidence=_best_by_evidence(entries, candidates),
            aic=entries[int(np.argmin(aics))].name,
        )
        return Selection(
            diagnostics=self._diagnose(entries, candidates, scatter).diagnostics(),
            candidates=candidates,
            best=best,
            averaged={name: averaged([one.parameters[name] for one in candidates], weights) for name in shared},
        )

    def _entry(self, index: int, best_fit: BestFit | None) -> Entry:
        return Entry(self._options[index], self._spec, self._points, self._used[index], best_fit)

    def _within(self, window: Formula | None, rows: Rows) -> Indices:
        """The points that a candidate's `where` keeps."""
        if window is None:
            return np.arange(len(self._points))
        kept = rows.satisfy(window)
        if self._raw:
            shares = np.array([kept[members].mean() for members in self._raw.members])
            if (split := np.flatnonzero((shares > 0) & (shares < 1))).size:
                place = describe(self._points.key(split[0]))
                raise Refused(f"a window keeps or cuts whole points, but this splits the one at {place}", window.field)
            kept = shares == 1
        if not kept.any():
            raise Refused("no point meets this condition", window.field)
        return np.flatnonzero(kept)

    def _diagnose(
        self, entries: Sequence[Entry], candidates: Sequence[CandidateFit], scatter: float | None
    ) -> Findings:
        findings = self._findings.copy()
        for entry, candidate in zip(entries, candidates, strict=True):
            if (candidate.weight or 0) > _NEGLIGIBLE_WEIGHT or any(
                one.error is None for one in candidate.parameters.values()
            ):
                diagnose_parameters(entry.fitted, findings, f" in '{entry.name}'")
                for doubt in entry.fitted.best_fit.diagnostics:
                    findings.add(doubt.code, f"in '{entry.name}'", doubt.message)
            if has_evidence(entry.fitted) and (candidate.evidence is None or candidate.evidence.cost is None):
                advice = (
                    "Either the data does not differ from zero, or mapping the axes to [-1, 1] changes the model, "
                    "as it does for any but a full polynomial. Set rescale = false, or go by Q and AIC."
                )
                findings.add("no_evidence", f"'{entry.name}' has no evidence", advice)
        likeliest = max(candidates, key=lambda one: one.weight or 0)
        if scatter is not None:
            finding = (
                f"the points have no error bars, so all were given the scatter about the largest model, {scatter:.3g}"
            )
            findings.add(
                "errors_from_scatter",
                finding,
                "The weights rest on that, and there is no Q. Give `sigma` if you have it.",
            )
        elif likeliest.q is not None and likeliest.q < POOR_Q and not self._ignores_correlations:
            finding = f"even the candidate of most weight, '{likeliest.name}', has Q = {likeliest.q:.2g}"
            findings.add(
                "poor_fit",
                finding,
                "The average is over models that are all doubtful. Add larger models or narrower windows.",
            )
        return findings


def _nesting(entry: Entry, by_size: Sequence[Entry]) -> Nesting | None:
    for smaller in reversed(by_size):
        if np.array_equal(smaller.used, entry.used) and contains(entry.fitted, smaller.fitted):
            return nesting(entry.fitted, smaller.fitted, smaller.name)
    return None


def _best_by_evidence(entries: Sequence[Entry], candidates: Sequence[CandidateFit]) -> str | None:
    """Evidence compares models of the same points, and only if each has one."""
    costs = [one.evidence.cost for one in candidates if one.evidence and one.evidence.cost is not None]
    comparable = len(costs) == len(entries) and all(np.array_equal(one.used, entries[0].used) for one in entries)
    return entries[int(np.argmin(costs))].name if comparable else None
