"""One candidate of a selection: its points, and its fit to them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.results import Curve, Estimate, Evidence, Key
from bootfit.schema.specs import Option, SelectSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.errors import Errors
from bootfit_stats.fitting.curves import curves
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.weights import Weights
from bootfit_stats.fitting.selection.evidence import centre_and_half_range, evidence, has_evidence
from bootfit_stats.fitting.selection.labels import acts_alike, imitation, relabelled
from bootfit_stats.fitting.selection.polynomials import on_unit_range
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.regression import Regression
from bootfit_stats.steps.report import Report
from bootfit_stats.steps.window import Window


class Candidate:
    def __init__(
        self, option: Option, spec: SelectSpec, context: Context, window: Window, key: str, constants: Key
    ) -> None:
        self.name = option.name
        self.window = window
        self._spec = spec
        self._context = context
        self._imitations: dict[Candidate, Floats | None] = {}
        points, self._to_reported = window.points, None
        if option.degree is not None and not spec.parameters and not points.sigma_x:
            points, self._to_reported = on_unit_range(points, option.degree)
        self.regression = Regression(spec, context, window, option.models, key, constants, points)

    @property
    def fitted(self) -> Fitted:
        return self.regression.fitted

    @property
    def values(self) -> Floats:
        return self.fitted.values if self._to_reported is None else self._to_reported @ self.fitted.values

    @cached_property
    def numbers(self) -> Indices:
        parameters = self.regression.parameters
        if self._to_reported is None or self.regression.is_direct:
            return parameters
        return self._context.estimates.add_combination(csr_array(self._to_reported), parameters)

    def name_parameters_as(self, reference: "Candidate") -> None:
        """Before its `numbers` are asked for."""
        if not self.regression.smooth:
            self.regression.fitted = relabelled(self.fitted, reference.fitted, self.regression.descended)

    def means_the_same_by(self, name: str, other: "Candidate") -> bool:
        """If one model can be the other exactly, the parameter must then have the same value in both. If neither
        can, it must move both in much the same way."""
        if self.regression.formula.root == other.regression.formula.root:
            return True
        small, large = sorted((self, other), key=lambda one: len(one.values))
        if not any(one._to_reported is not None or one.regression.smooth for one in (small, large)):
            if small not in large._imitations:
                large._imitations[small] = imitation(large.fitted, small.fitted)
            if (values := large._imitations[small]) is not None:
                place, theirs = large.fitted.model.names.index(name), small.values[small.fitted.model.names.index(name)]
                slack = 0.1 * np.nan_to_num(large.fitted.curvature.errors[place]) + 1e-6 * abs(theirs)
                return bool(abs(values[place] - theirs) <= slack)
        common = np.intersect1d(self.window.used, other.window.used)
        return not len(common) or acts_alike(self._effect_of(name, common), other._effect_of(name, common))

    def _effect_of(self, name: str, points: Indices) -> Floats:
        """How a parameter moves the model at some of the candidate's points, in units of their errors."""
        fitted, places = self.fitted, np.searchsorted(self.window.used, points)
        index = fitted.model.names.index(name)
        if self._to_reported is not None:
            slopes = next(iter(self.window.points.x.values()))[places] ** index
        else:
            slopes = fitted.model.evaluate(fitted.problem.inputs[:, places], fitted.values)[1][index]
        return slopes if fitted.points.sigma is None else np.asarray(slopes / fitted.points.sigma[places])

    def errors(self) -> Errors:
        if not self.regression.is_direct:
            return self._context.judge.errors(self.numbers)
        curvature = self.fitted.curvature
        return Errors.gaussian(
            curvature.errors if self._to_reported is None else curvature.errors_of(self._to_reported)
        )

    def covariance(self) -> Floats:
        spread = self.regression.spread
        if self._to_reported is None:
            return spread.covariance()
        factor = self._to_reported @ spread.factor
        return factor @ factor.T

    def parameters(self, report: Report, findings: Findings) -> dict[str, Estimate]:
        names = self.fitted.model.names
        errors = (
            self.errors() if self.regression.is_direct else report.errors(self.numbers, names.__getitem__, findings)
        )
        found = {
            name: Estimate(**fields) for name, fields in zip(names, report.figures(self.values, errors), strict=True)
        }
        return self.regression.reported(found)

    def curves(self) -> list[Curve]:
        found = curves(self.fitted, self.regression.spread, [part.series for part in self.window.observations.parts])
        if self._to_reported is None:
            return found
        centre, half_range = centre_and_half_range(next(iter(self.window.points.x.values())))
        return [one.model_copy(update={"x": [centre + half_range * x for x in one.x]}) for one in found]

    def chi2(self, scatter: float | None) -> float:
        """`scatter` is the sigma that all candidates share, if the points have no error bars."""
        return self.fitted.chi2 * (1.0 if scatter is None else (self.fitted.problem.weights.sigma[0] / scatter) ** 2)

    @property
    def has_evidence(self) -> bool:
        return has_evidence(self.fitted) and not self.regression.smooth

    def evidence(self, scatter: float | None) -> Evidence | None:
        if not self.has_evidence:
            return None
        problem = self.fitted.problem
        if self._to_reported is not None:
            problem = replace(problem, inputs=problem.model.inputs(self.window.points.x, {}))
        if scatter is not None:
            problem = replace(problem, weights=Weights.independent(np.full(len(problem.y), scatter)))
        return evidence(problem, self.chi2(scatter), rescale=self._spec.rescale)
