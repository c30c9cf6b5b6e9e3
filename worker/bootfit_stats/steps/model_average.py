"""The candidates of one group, compared and averaged by weight.

The variance of an average is the weighted mean of the candidates' variances, plus the weighted spread of their values.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bootfit.schema.refusal import Refused
from bootfit.schema.specs import SelectSpec
from bootfit_stats.arrays import Floats, Indices, length
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.fitting.selection.comparison import weights_of
from bootfit_stats.fitting.selection.evidence import log_evidence
from bootfit_stats.fitting.smooth.series import is_hidden
from bootfit_stats.ranges import marked
from bootfit_stats.steps.candidates import Candidate
from bootfit_stats.steps.context import Context

_IN_REPLICAS = 1e-4  # of the variance: a candidate that adds less is not refitted


class ModelAverage:
    """`points` is how many the group has. `names` are the free parameters that are averaged."""

    def __init__(
        self, spec: SelectSpec, context: Context, candidates: Sequence[Candidate], points: int, findings: Findings
    ) -> None:
        self._context = context
        self.candidates = candidates
        self.by_size = sorted(candidates, key=lambda one: (len(one.fitted.values), -len(one.window.used)))
        largest = self.by_size[-1].fitted
        self.scatter = None if largest.has_error_bars else float(largest.problem.weights.sigma[0])
        self.aics = np.array(
            [
                one.chi2(self.scatter) + 2 * (len(one.fitted.values) + points - len(one.window.used))
                for one in candidates
            ]
        )
        self.log_evidences = [log_evidence(one.fitted) for one in candidates]
        self.on_same_points = all(np.array_equal(one.window.used, candidates[0].window.used) for one in candidates)
        if spec.criterion == "log_evidence" and (None in self.log_evidences or not self.on_same_points):
            raise Refused(
                "the evidence compares fits to the very same points, whose errors in x are not correlated; use AIC",
                "criterion",
            )
        self.weights = weights_of(self.aics if spec.criterion == "aic" else -2 * np.array(self.log_evidences))
        self._align()
        common = set.intersection(*(set(one.fitted.model.names) for one in candidates))
        self.shared = [name for name in candidates[0].fitted.model.names if name in common and not is_hidden(name)]
        self.names = [name for name in self.shared if self._means_one_thing(name, findings)]

    def _align(self) -> None:
        """From the simplest on, each takes its labels from the weightiest of those before it that shares most names."""
        order = sorted(
            range(len(self.candidates)), key=lambda i: (len(self.candidates[i].fitted.values), -self.weights[i])
        )
        for place, index in enumerate(order[1:], 1):
            names = set(self.candidates[index].fitted.model.names)
            shared = {i: len(names & set(self.candidates[i].fitted.model.names)) for i in order[:place]}
            reference = max(shared, key=lambda i: (shared[i], self.weights[i]))
            self.candidates[index].name_parameters_as(self.candidates[reference])

    @cached_property
    def _errors(self) -> list[Floats]:
        """As they are before the bins are final."""
        return [one.errors().error for one in self.candidates]

    def _means_one_thing(self, name: str, findings: Findings) -> bool:
        """It does unless candidates that matter disagree on it, and it plays different parts in them."""
        places = [one.fitted.model.names.index(name) for one in self.candidates]
        values = np.array([one.values[at] for one, at in zip(self.candidates, places, strict=True)])
        errors = np.nan_to_num([own[at] for own, at in zip(self._errors, places, strict=True)])
        best = int(np.argmax(self.weights))
        gaps, heaviest = np.abs(values - values[best]), self.candidates[best]
        for index in marked(
            (gaps > 3 * np.hypot(errors, errors[best])) & (np.sqrt(self.weights) * gaps > 0.3 * errors[best])
        ):
            other = self.candidates[index]
            if not heaviest.means_the_same_by(name, other):
                findings.add(
                    "not_averaged",
                    f"{name} is {values[best]:.4g} in '{heaviest.name}' and {values[index]:.4g} "
                    f"in '{other.name}', and acts differently in them",
                    "It does not mean the same thing in both, so it has no average. "
                    "Write the models so that it does, or give it two names.",
                )
                return False
        return True

    def of_candidates(self, arrays: Sequence[Floats]) -> Floats:
        """From each candidate's figures by parameter to [candidate, averaged parameter]."""
        return np.array([own[self._places(one)] for own, one in zip(arrays, self.candidates, strict=True)])

    def _places(self, candidate: Candidate) -> Indices:
        return np.array([candidate.fitted.model.names.index(name) for name in self.names], dtype=np.intp)

    @cached_property
    def values(self) -> Floats:
        return self.weights @ np.nan_to_num(self.of_candidates([one.values for one in self.candidates]))

    def errors(self) -> Floats:
        counted = self.weights > 0
        gaps = self.of_candidates([one.values for one in self.candidates]) - self.values
        terms = np.sqrt(self.weights[:, None]) * np.hypot(
            self.of_candidates([one.errors().error for one in self.candidates]), gaps
        )
        return np.array([length(column) for column in terms[counted].T])

    def covariance(self, own: Sequence[Floats] | None = None) -> Floats:
        """`own` has each candidate's covariance of the averaged parameters."""
        total = np.zeros((len(self.names), len(self.names)))
        for index in marked(self.weights > 0):
            one, places = self.candidates[index], self._places(self.candidates[index])
            gaps = one.values[places] - self.values
            total += self.weights[index] * (
                (one.covariance()[np.ix_(places, places)] if own is None else own[index]) + np.outer(gaps, gaps)
            )
        return total

    def estimates(self) -> Indices:
        """The averages for later steps. They follow the candidates with fixed weights; the rest of their variance,
        which is mostly the spread, goes on as an independent error."""
        estimates, every = self._context.estimates, np.arange(len(self.names))
        if not self.names:
            return every
        numbers = [one.numbers[self._places(one)] for one in self.candidates]
        kept = marked(self.weights >= _IN_REPLICAS)
        shares = self.weights[kept] / self.weights[kept].sum()
        followed = estimates.add_combination(
            csr_array(np.kron(shares, np.eye(len(every)))), np.concatenate([numbers[i] for i in kept])
        )
        total = self.covariance([Covariance.of(estimates, own).matrix(every) for own in numbers])
        scales = np.sqrt(np.where(total.diagonal() > 0, total.diagonal(), 1.0))
        rest = np.nan_to_num((total - Covariance.of(estimates, followed).matrix(every)) / scales / scales[:, None])
        variances, axes = np.linalg.eigh(rest)
        factor = (scales + 0 * total.diagonal())[:, None] * axes * np.sqrt(np.where(variances > 1e-12, variances, 0.0))
        spread = estimates.add_linear(
            self.values - estimates.values(followed), estimates.noise(csr_array(factor), "spread")
        )
        return estimates.add_combination(
            csr_array(np.hstack([np.eye(len(every))] * 2)), np.concatenate([followed, spread])
        )
