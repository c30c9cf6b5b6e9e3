"""The stages of a fit that scan Delta chi-squared. An item is one side of a parameter, or a contour at one level."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from pydantic import BaseModel

from bootfit.schema.notation import percent
from bootfit.schema.refusal import Refused, suggestion
from bootfit.schema.results import Profile, Region
from bootfit.schema.specs import FitSpec
from bootfit_stats.arrays import Floats
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.contours import SLICES, contour, correlation_of
from bootfit_stats.fitting.intervals.crossings import LowerPoint
from bootfit_stats.fitting.intervals.one_block import OneBlock
from bootfit_stats.fitting.intervals.profile import Side, joined, scan_side
from bootfit_stats.fitting.solvers.refits import CAREFUL_COST
from bootfit_stats.fitting.start_values.best_fit import restart_from
from bootfit_stats.stages import Output, Restart, Stage, texts_in

_MOST_RESTARTS = 3
_FITS_PER_SIDE = 5  # in cost: most stops take the short cut


class _Outcome(BaseModel, frozen=True, defer_build=True):
    side: Side | None = None
    region: Region | None = None
    lower_point: list[float] | None = None


class ScanStages:
    """`covariance` is the parameters' true one, where the weights ignore known correlations.

    Delta chi-squared is then scaled by the mean ratio of that to the curvature's (Rao and Scott, 1981).
    """

    def __init__(self, spec: FitSpec, fitted: Fitted, covariance: Floats | None = None) -> None:
        self._spec = spec
        self._covariance = covariance
        self._fitted = fitted
        self._one_block = OneBlock(fitted)
        self._may_restart = fitted.best_fit.restarts < _MOST_RESTARTS
        self._scanned: list[int] = []
        if spec.profile:
            names = spec.profile.parameters or fitted.model.indices_of
            self._scanned = sorted({index for name in names for index in self._indices(name, "profile.parameters")})
        self._contours = [
            (self._pair(one.parameters, f"contours[{number}].parameters"), level)
            for number, one in enumerate(spec.contours)
            for level in spec.levels
        ]

    def stages(self) -> list[Stage]:
        problem = self._fitted.problem
        one_fit = 1e-9 * (CAREFUL_COST + 20 * problem.iteration_cost) * (1 if problem.is_plain else 3)
        one_side = _FITS_PER_SIDE * one_fit
        if self._scanned and self._one_block.around(self._scanned[len(self._scanned) // 2]):
            one_side = 1e-9 * _FITS_PER_SIDE * CAREFUL_COST + one_side / problem.blocks.count
        stages = [
            Stage("profile", 2 * len(self._scanned), one_side),
            Stage("contours", len(self._contours), 3 * SLICES * _FITS_PER_SIDE * one_fit),
        ]
        return [stage for stage in stages if stage.items]

    def compute(self, stage: str, first: int, count: int) -> list[str]:
        outcomes = []
        for item in range(first, first + count):
            try:
                outcomes.append(self._scan(stage, item))
            except LowerPoint as lower:
                outcomes.append(_Outcome(lower_point=lower.values.tolist()))
        return [outcome.model_dump_json() for outcome in outcomes]

    def restart(self, outputs: Mapping[str, Output]) -> Restart | None:
        for outcome in (*_outcomes(outputs, "profile"), *_outcomes(outputs, "contours")):
            if outcome.lower_point is not None:
                best_fit = restart_from(self._fitted.problem, self._fitted.best_fit, np.array(outcome.lower_point))
                return Restart(best_fit.model_dump_json())
        return None

    def profiles(self, outputs: Mapping[str, Output], findings: Findings) -> dict[str, Profile]:
        sides = [outcome.side for outcome in _outcomes(outputs, "profile") if outcome.side]
        profiles = {}
        for index, below, above in zip(self._scanned, sides[::2], sides[1::2], strict=True):
            name = self._fitted.model.names[index]
            profiles[name] = profile = joined(below, above, self._spec.levels)
            if not all(limit.checked for limit in (*below.limits, *above.limits)):
                advice = (
                    "The limit given is where it jumps, and may be too tight. Look at the curve, and compare refits."
                )
                findings.add("rough_profile", f"chi2 jumps past a limit of {name} instead of rising through it", advice)
            if min(point.delta_chi2 for point in profile.curve) < -0.01:
                finding = f"after {_MOST_RESTARTS} restarts the scan of {name} still finds a lower chi2"
                findings.add("other_minimum", finding, "The fit has no clear minimum. Bound or fix a parameter.")
        return profiles

    def regions(self, outputs: Mapping[str, Output], findings: Findings) -> list[Region]:
        regions = [outcome.region for outcome in _outcomes(outputs, "contours") if outcome.region]
        for region in regions:
            if not region.closed:
                finding = f"the {percent(region.level)} contour of {' and '.join(region.parameters)} does not close"
                findings.add("open_limit", finding, "Its points are only the part near the minimum.")
        return regions

    def _pair(self, names: tuple[str, str], field: str) -> tuple[int, int]:
        first, second = (self._indices(name, field) for name in names)
        for name, found in zip(names, (first, second), strict=True):
            if len(found) > 1:
                example = self._fitted.model.names[found[0]]
                raise Refused(f"'{name}' has several values; pick one, as in {example}", field)
        return first[0], second[0]

    def _scan(self, stage: str, item: int) -> _Outcome:
        if stage == "contours":
            pair, level = self._contours[item]
            return _Outcome(
                region=contour(self._fitted, pair, level, may_restart=self._may_restart, unit=self._unit(*pair))
            )
        index, sign = self._scanned[item // 2], 1 if item % 2 else -1
        levels, unit = self._spec.levels, self._unit(index)
        if reduced := self._one_block.around(index):
            # A walk that goes astray may need more of the other blocks than their parabola.
            with suppress(LowerPoint):
                side = scan_side(*reduced, sign, levels, may_restart=True, unit=unit)
                if all(limit.checked and limit.state != "open" for limit in side.limits):
                    return _Outcome(side=side)
        return _Outcome(side=scan_side(self._fitted, index, sign, levels, may_restart=self._may_restart, unit=unit))

    def _unit(self, *indices: int) -> float:
        """The rise in chi-squared that one standard deviation of a parameter, or of a pair, makes."""
        if self._covariance is None:
            return 1.0
        errors = self._fitted.curvature.errors[list(indices)]
        true = self._covariance[np.ix_(indices, indices)] / errors / errors[:, None]
        unit = true[0, 0]
        if len(indices) > 1:
            correlation = correlation_of(self._fitted, (indices[0], indices[1]))
            unit = (true.trace() - 2 * correlation * true[0, 1]) / (2 - 2 * correlation**2)
        return float(unit) if 0 < unit < np.inf else 1.0

    def _indices(self, name: str, field: str) -> list[int]:
        """A `per` parameter's bare name stands for all of its values."""
        model = self._fitted.model
        found = [index for index, unknown in enumerate(model.unknowns) if name in (unknown.name, unknown.stem)]
        if not found:
            raise Refused(
                f"'{name}' is not a parameter of the fit; {suggestion(name, model.names, 'parameters')}", field
            )
        return found


def _outcomes(outputs: Mapping[str, Output], stage: str) -> list[_Outcome]:
    return [_Outcome.model_validate_json(text) for text in texts_in(outputs, stage)]
