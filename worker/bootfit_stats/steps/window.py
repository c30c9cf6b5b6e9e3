"""Some observations with the weights that they have when they are fitted."""

import numpy as np

from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.correlations import diagnose_ignored_correlations, diagnose_inverted_covariance
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.covariance import Covariance
from bootfit_stats.estimates.errors import Errors
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.weights import CovarianceBlock
from bootfit_stats.steps.context import Context
from bootfit_stats.steps.observations import Observations


class Window:
    """The data of a fit are y, and then each uncertain variable. Later steps may still widen the bins."""

    def __init__(
        self, spec: PointsSpec, context: Context, observations: Observations, used: Indices, findings: Findings
    ) -> None:
        self.observations = observations
        self.used = used
        self.errors: Errors | None = None  # of the data, unless they are given
        self.covariance: Covariance | None = None
        self.ignores_correlations = self.is_noisy = False
        given, per = observations, {name: column.take(used) for name, column in observations.per.items()}
        x = {name: values[used] for name, values in given.x.items()}
        if given.are_given:
            matrix = None if given.covariance is None else given.covariance[np.ix_(used, used)]
            sigma_x = {name: errors[used] for name, errors in given.sigma_x.items()}
            sigma = None if given.sigma is None else given.sigma[used]
            self.points = Points(x, given.y[used], sigma, matrix, per, sigma_x, spec.likelihood)
            return
        self.errors = errors = context.judge.errors(numbers := self.numbers())
        self.covariance = covariance = Covariance.of(context.estimates, numbers, to_invert=spec.correlated)
        blocks = None
        if spec.correlated:
            self.is_noisy = diagnose_inverted_covariance(
                covariance, errors.tau_int, findings, has_cut=spec.svd_cut is not None
            )
            blocks = [CovarianceBlock(own, covariance.matrix(own)) for own in covariance.blocks() if len(own) > 1]
        else:
            self.ignores_correlations = diagnose_ignored_correlations(
                covariance, errors.error, findings, selects=spec.kind == "select"
            )
        sigma, *others = errors.error.reshape(-1, len(used))
        self.points = Points(x, given.y[used], sigma, blocks, per, dict(zip(given.uncertain, others, strict=True)))

    def numbers(self) -> Indices:
        return np.concatenate(
            [self.observations.numbers(name)[self.used] for name in (None, *self.observations.uncertain)]
        )
