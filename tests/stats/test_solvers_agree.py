"""The fast solver against the careful one, over random mixtures of all that a fit can have."""

import numpy as np
import pytest

from bootfit_stats.fitting.problem.weights import CovarianceBlock
from bootfit_stats.fitting.solvers.levenberg_marquardt import minimise
from bootfit_stats.fitting.solvers.refits import refit, refit_cost
from tests.stats.fits import fitted_to, points_of, quietly, simulated

MODELS = {
    "A*exp(-k*x) + c": lambda x, A, k, c: A * np.exp(-k * x) + c,
    "A/(1 + (k*x)^2) + c*x": lambda x, A, k, c: A / (1 + (k * x) ** 2) + c * x,
    "A*(c + exp(-k*x))": lambda x, A, k, c: A * (c + np.exp(-k * x)),
    "A + k*x + c*x^2": lambda x, A, k, c: A + k * x + c * x**2,
}
TRUTH = {"A": 300.0, "k": 0.8, "c": 2.0}


def random_fit(rng):
    model, groups = str(rng.choice(list(MODELS))), rng.integers(1, 9)
    g = rng.permutation(np.repeat(np.arange(groups), rng.integers(12, 25, groups)))
    x, per = rng.uniform(0, 6, len(g)), {"g": g, "h": np.arange(len(g)) % 2}
    exact, parameters = MODELS[model](x, **TRUTH), {}
    for name, value in TRUTH.items():
        choices = [
            {"per": str(rng.choice(["g", "h"]))},
            {"prior": [value, 0.2 * value]},
            {str(rng.choice(["min", "max"])): value},
        ]
        parameters[name] = {key: one for choice in choices if rng.random() < 0.4 for key, one in choice.items()}
    if rng.random() < 0.25:
        return fitted_to(model, points_of(x, rng.poisson(exact), None, per, likelihood="poisson"), parameters)
    more, noise = {}, rng.standard_normal(len(g))
    if rng.random() < 0.4:
        owns = [np.flatnonzero(g == one) for one in range(groups)]
        more["covariance"] = [CovarianceBlock(own, 0.5 + np.eye(len(own))) for own in owns]
    if rng.random() < 0.4:
        more["sigma_x"] = {"x": np.where(rng.random(len(g)) < 0.3, 0.01, 0.0)}
    return fitted_to(model, points_of(x, exact + noise, 1.0, per, **more), parameters)


@quietly
@pytest.mark.parametrize("seed", range(24))
def test_refits_are_the_careful_solvers_and_keep_their_bits(seed):
    rng = np.random.default_rng(seed)
    fitted = random_fit(rng)
    data, points = simulated(fitted, 37), len(fitted.points)
    if fitted.problem.floor:
        data[:points] = rng.poisson(fitted.curvature.prediction[:points, None], (points, 37))
    data[0, 5] = np.nan
    ours = refit(fitted, data)
    assert np.flatnonzero(np.isnan(ours).any(axis=0)).tolist() == [5]
    assert np.hstack([refit(fitted, part) for part in np.split(data, [1, 20], axis=1)]).tobytes() == ours.tobytes()
    assert fitted.chi2 < 3 * fitted.ndof
    assert 0 < refit_cost(fitted) < 1e8
    for replica in range(2):
        problem = fitted.problem.with_data(data[:, replica].copy())
        problem.__dict__["is_sparse"] = False  # or it would go to the same kernel
        theirs = minimise(problem, fitted.solution).values
        assert np.abs((ours[:, replica] - theirs) / fitted.curvature.errors).max() < 1e-3
