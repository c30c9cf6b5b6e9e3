"""A fit reduced to one of its many blocks, so that scanning all of their parameters is linear in their number.

The other blocks act on this one only through the shared parameters, and become a Gaussian prior on those. That is
exact for a linear model. Otherwise it is used only where the shared parameters make a fiftieth of a parameter's
variance or less, so that being a tenth off in the prior moves a limit by a thousandth of an error.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.components import members_of
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.problem.least_squares import Problem
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.weights import Correlated, Weights
from bootfit_stats.fitting.start_values.best_fit import BestFit

_FEWEST_BLOCKS = 50
_MOST_SHARE = 0.02


class OneBlock:
    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._covariances: dict[int, Floats] = {}

    @property
    def _may_serve(self) -> bool:
        fitted = self._fitted
        is_regular = fitted.best_fit.converged and not fitted.curvature.is_singular
        return is_regular and fitted.problem.is_sparse and fitted.problem.blocks.count >= _FEWEST_BLOCKS

    def around(self, index: int) -> tuple[Fitted, int] | None:
        """The reduced fit for a local parameter, and that one's index in it; None if it would not be accurate."""
        fitted, blocks = self._fitted, self._fitted.problem.blocks
        if not self._may_serve or blocks.of_unknown[index] < 0:
            return None
        problem, unknowns = self._problem_of(int(blocks.of_unknown[index]))
        solution, errors = fitted.solution[unknowns], fitted.curvature.solution_errors[unknowns]
        is_shared, own = blocks.of_unknown[unknowns] < 0, int(np.flatnonzero(unknowns == index)[0])
        priors = problem.data_points + np.flatnonzero(is_shared[problem.unknowns.observed])

        # The block's own curvature and pull, in units of the errors, without the places kept for the priors.
        prediction, slopes = problem.evaluate(solution)
        weights = problem.weights_at(prediction)
        rows = np.delete(
            weights.whiten(np.vstack([problem.unknowns.jacobian(slopes), problem.y - prediction])), priors, 1
        )
        local, shared = (rows[:-1][some] * errors[some, None] for some in (~is_shared, is_shared))
        inverse = np.linalg.pinv(local)
        if not np.sum(inverse[:, np.count_nonzero(~is_shared[:own])] ** 2) >= 1 - _MOST_SHARE:
            return None
        if len(priors):
            left_over, chosen = shared - shared @ inverse @ local, unknowns[is_shared]
            correlation = np.array([self._covariance_with(one)[chosen] for one in chosen.tolist()]) / errors[is_shared]
            others = np.linalg.pinv(correlation) - left_over @ left_over.T
            if not np.linalg.eigvalsh(others)[0] > 0:
                return None
            covariance, y, sigma = np.linalg.inv(others), problem.y.copy(), problem.weights.sigma.copy()
            # The prior's pull must cancel the block's at the minimum.
            y[priors] = solution[is_shared] - errors[is_shared] * (covariance @ shared @ rows[-1])
            widths = np.sqrt(covariance.diagonal())
            sigma[priors] = widths * errors[is_shared]
            prior = Correlated(priors, np.linalg.cholesky(covariance / widths / widths[:, None]))
            problem = replace(problem, y=y, weights=Weights(sigma, (*problem.weights.blocks, prior)))
        return Fitted.at(problem, BestFit(values=solution.tolist(), converged=True)), own

    def _problem_of(self, block: int) -> tuple[Problem, Indices]:
        """With a place for a prior on each shared parameter; and which of the whole fit's unknowns it has."""
        whole, data = self._fitted.problem, self._data_by_block[block]
        measured, kept = data[data < whole.first_prior], data[data < whole.data_points]
        points = replace(whole.points, covariance=None).take(kept)
        given = dict(whole.model.given)
        for stem, indices in whole.model.indices_of.items():
            if whole.blocks.of_unknown[indices.start] < 0:
                given[stem] = given[stem].model_copy(update={"prior": (0.0, 1.0)})
        correlated = (Correlated(np.searchsorted(measured, one.indices), one.mixing) for one in self._correlated[block])
        problem = Problem.of(
            Model(whole.model.formula, given, points), points, Weights(whole.weights.sigma[measured], tuple(correlated))
        )
        unknowns = np.empty(problem.unknowns.count, dtype=np.intp)
        unknowns[problem.unknowns.owners] = whole.unknowns.owners[kept]
        return replace(problem, absolute=True), unknowns

    def _covariance_with(self, index: int) -> Floats:
        """Over that parameter's error."""
        if index not in self._covariances:
            self._covariances[index] = self._fitted.curvature.step_for(np.eye(1, len(self._fitted.values), index)[0])
        return self._covariances[index]

    @cached_property
    def _data_by_block(self) -> list[Indices]:
        return members_of(self._fitted.problem.blocks.of_datum)

    @cached_property
    def _correlated(self) -> list[list[Correlated]]:
        problem = self._fitted.problem
        by_block: list[list[Correlated]] = [[] for _ in range(problem.blocks.count)]
        for one in problem.weights.blocks:
            by_block[problem.blocks.of_datum[one.indices[0]]].append(one)
        return by_block
