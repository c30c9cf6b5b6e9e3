"""One model fitted to some observations: its weights, its minimum, and its parameters as estimates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.formula import Formula
from bootfit.schema.results import Estimate, Key
from bootfit.schema.specs import Parameter, PointsSpec
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.estimates.covariance import Covariance, dense_factor_of
from bootfit_stats.estimates.responses import Replicas
from bootfit_stats.fitting.fitted import Fitted, central_cost
from bootfit_stats.fitting.goodness import goodness_of_fit, weights_match
from bootfit_stats.fitting.parts import one_model
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.replicas import refit_in_batches
from bootfit_stats.fitting.sandwich import Sandwich, Spread
from bootfit_stats.fitting.smooth.fit import SmoothFit, SmoothFitter
from bootfit_stats.fitting.smooth.series import Functions, Series, is_hidden
from bootfit_stats.fitting.smooth_weights import smooth_sigma
from bootfit_stats.fitting.solvers.refits import refit_cost
from bootfit_stats.fitting.start_values.best_fit import BestFit, descend_from
from bootfit_stats.kernels.draws import poissons
from bootfit_stats.kernels.hashes import stream
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.quotas import check_central_work, check_fit
from bootfit_stats.steps.weight_noise import noise_of_weights
from bootfit_stats.steps.window import Window

_LARGEST_RESPONSE = 2 * 10**6  # entries, beyond which it is done without where the curvature will do
_LARGEST_WHOLE = 10**5  # entries, beyond which it is kept block by block
_TYPICAL_SERIES = Series(24)


class Regression:
    """`key` names its minimum in the job's checkpoint, and `constants` are the keys of its group."""

    def __init__(
        self,
        spec: PointsSpec,
        context: Context,
        window: Window,
        models: Sequence[Formula],
        key: str,
        constants: Key,
        points: Points | None = None,
    ) -> None:
        self.window = window
        self.key = key
        self._context = context
        self.functions = Functions(models)
        self.formula = one_model(models)
        used = {name.name for name in self.formula.names()}
        self.constants = {name: value for name, value in constants.items() if name in used}
        fixed = {name: Parameter(start=float(value), fixed=True) for name, value in self.constants.items()}
        self.spec = spec.model_copy(update={"parameters": spec.parameters | fixed}) if fixed else spec
        points = points or window.points
        check_fit(self.formula, self.spec.parameters, points, context.limits)
        self.smooth: SmoothFit | None = None
        self.fitted = self._smoothly_weighted(points) if spec.weights == "smooth" else self._fit(points, key)

    def is_reported(self, name: str) -> bool:
        """A group's keys and what stands for smooth() are parameters only to the solver."""
        return name not in self.constants and not is_hidden(name)

    def reported(self, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """The free parameters' estimates, with the fixed parameters among them, as the formula names them."""
        model, ordered = self.fitted.model, {}
        for stem in filter(self.is_reported, model.stems):
            if stem in model.fixed:
                ordered[stem] = Estimate(value=model.fixed[stem], error=0.0)
            ordered |= {model.names[index]: estimates[model.names[index]] for index in model.indices_of.get(stem, ())}
        return ordered

    def descended(self, start: Floats) -> Fitted:
        """The same fit at the minimum below these values."""
        fitted = self.fitted
        problem = Problem.of(fitted.model, fitted.points, fitted.points.weights(self.spec))
        best_fit = descend_from(problem, start).model_copy(update={"diagnostics": fitted.best_fit.diagnostics})
        return Fitted.at(problem, best_fit)

    def _fit(self, points: Points, key: str) -> Fitted:
        best_fits = self._context.best_fits
        if (known := best_fits.get(key)) is None:
            self._charge(points)
        if not self.functions:
            fitted = Fitted(self.formula, self.spec, points, known)
        else:
            # The checkpoint keeps the choice of series as a list of numbers, like a minimum.
            fitter, own_key = SmoothFitter(self.functions, self.spec, points), f"{key}`series"
            self.smooth = fitter.find() if known is None else fitter.at(Series.many(best_fits[own_key].values), known)
            best_fits[own_key] = BestFit(values=np.ravel(self.smooth.series).tolist(), converged=True)
            fitted = self.smooth.fitted
        best_fits[key] = fitted.best_fit
        return fitted

    def _charge(self, points: Points) -> None:
        """Refuse a search that would overrun the quota, before it begins."""
        context, formula, spec = self._context, self.formula, self.spec
        if context.limits and len(points) * (len(formula.names()) + _TYPICAL_SERIES.size * len(self.functions)) > 1000:
            if self.functions:
                series = [_TYPICAL_SERIES] * len(self.functions)
                formula = self.functions.formula(series)
                spec = spec.model_copy(update={"parameters": self.functions.parameters(spec.parameters, series)})
            context.central_seconds += 1e-9 * central_cost(formula, spec, points)
            check_central_work(context.central_seconds, formula.field, context.limits)

    def _smoothly_weighted(self, points: Points) -> Fitted:
        """The trend of the error bars is taken along a first fit's curve, too."""
        assert points.sigma is not None
        rows = self.window.observations.rows[self.window.used]
        rough = smooth_sigma(points, np.zeros(len(points)), points.sigma, rows)
        first = self._fit(replace(points, sigma=rough), f"{self.key}`first")
        sigma = smooth_sigma(points, first.curvature.prediction[: len(points)], points.sigma, rows)
        return self._fit(replace(points, sigma=sigma), self.key)

    @cached_property
    def is_direct(self) -> bool:
        """Whether the errors come from the curvature, and the estimates need no response: nothing follows the fit,
        and its weights are right."""
        if self._context.has_steps or self.spec.weights == "smooth":
            return False
        covariance = self.window.covariance
        return covariance is None or (self._response_size > _LARGEST_RESPONSE and not covariance.together)

    @property
    def _response_size(self) -> int:
        return len(self.fitted.values) * len(self.fitted.problem.y)

    @cached_property
    def data(self) -> Indices:
        """The estimates of the data and of the priors' centres."""
        estimates, problem, window = self._context.estimates, self.fitted.problem, self.window
        count, sigma = problem.first_prior, problem.weights.sigma
        if window.observations.sigma is not None or not window.observations.are_given:
            data = window.numbers()
        else:  # counts, or points without error bars: their noise is known only from the fit
            response = estimates.identity(window.observations.unit_noise()[window.used], sigma[:count])
            data = estimates.add_linear(problem.y[:count], response) if not problem.floor else self._counts(response)
        priors = estimates.add_gaussian(problem.y[count:], sigma[count:], "priors") if count < len(sigma) else data[:0]
        return np.concatenate([data, priors])

    def _counts(self, response: csr_array) -> Indices:
        key = stream(self._context.spec.seed, "counts", int(response.indices[0]))
        means = np.maximum(self.fitted.curvature.prediction[: response.shape[0]], 0.0)
        return self._context.estimates.add(
            self.fitted.points.y,
            response,
            lambda drawn: poissons(means, key, drawn.first, drawn.count),
            lambda: 40.0 * len(means),
        )

    @cached_property
    def _inputs(self) -> Indices:
        """The data, with any noise that the weights bring with them."""
        factor = noise_of_weights(
            self.fitted, self.window, self.spec, has_automatic_bins=self._context.spec.bin == "auto"
        )
        if factor is None or not factor.nnz:
            return self.data
        estimates = self._context.estimates
        rows = np.pad(factor.indptr, (0, len(self.data) - factor.shape[0]), mode="edge")  # the priors have none
        factor = csr_array((factor.data, factor.indices, rows), shape=(len(self.data), factor.shape[1]))
        return estimates.add_noise(self.data, estimates.noise(factor, "weights"))

    @cached_property
    def parameters(self) -> Indices:
        if not self.is_direct or getattr(self._context.spec, "bootstrap", None):
            _ = self._inputs  # sources are numbered as they are made, which must not wait for the first replica
        return self.estimates(self.fitted.values, None, self._refits, lambda: refit_cost(self.fitted))

    def estimates(
        self,
        values: Floats,
        gradients: Floats | None,
        replicas: Callable[[Replicas], Floats],
        cost: Callable[[], float],
    ) -> Indices:
        """Quantities with gradients[quantity, parameter], or the parameters themselves."""
        estimates, curvature = self._context.estimates, self.fitted.curvature
        if self.is_direct:
            return estimates.add(values, None, replicas, cost)
        if curvature.has_blocks and not curvature.is_singular and self._response_size > _LARGEST_WHOLE:
            if gradients is None:
                return estimates.add(values, self._response_by_blocks(), replicas, cost)
            if np.isfinite(gradients).all():
                return estimates.add(values, estimates.chained(csr_array(gradients), self.parameters), replicas, cost)
        response = curvature.response if gradients is None else curvature.response_of(np.nan_to_num(gradients))
        found = estimates.chained(response, self._inputs)
        errors = curvature.errors if gradients is None else curvature.errors_of(gradients)
        if np.isnan(errors).any():
            unknown = estimates.noise(csr_array(np.where(np.isnan(errors), np.nan, 0.0)[:, None]), "undetermined")
            found = csr_array(estimates.sources.widened(found) + unknown)
        return estimates.add(values, found, replicas, cost)

    def _response_by_blocks(self) -> csr_array:
        """Each parameter follows its own block's data, and the few directions of the shared ones as common modes."""
        estimates = self._context.estimates
        own, weights, modes = self.fitted.curvature.response_by_blocks()
        numbers = estimates.common_modes.add(estimates.chained(modes, self._inputs))
        return csr_array(estimates.chained(own, self._inputs) + csr_array(weights) @ estimates.identity(numbers))

    def _refits(self, drawn: Replicas) -> Floats:
        return refit_in_batches(self.fitted, drawn.of(self._inputs))

    # What follows is asked for only once the bins are final.

    @cached_property
    def data_factor(self) -> csr_array | None:
        """A factor of the data's covariance; None if the weights are its inverse."""
        if self.is_direct or (self.window.covariance is None and self.spec.weights != "smooth"):
            return None
        factor = Covariance.of(self._context.estimates, self.data).factor
        is_raised = self.spec.svd_cut is not None and self.window.is_noisy
        return None if is_raised or weights_match(self.fitted, factor) else factor

    @cached_property
    def q(self) -> float | None:
        if self.fitted.q is None or self.data_factor is None:
            return self.fitted.q
        return goodness_of_fit(self.fitted, self.data_factor)

    @cached_property
    def spread(self) -> Spread:
        if self.is_direct or (self.data_factor is None and self._inputs is self.data):
            return self.fitted.curvature
        return Sandwich(self.fitted.curvature, dense_factor_of(self._context.estimates, self.parameters))
