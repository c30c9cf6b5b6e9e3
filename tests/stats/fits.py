"""Short ways to fit points directly, and scipy's answer to the same problem."""

import numpy as np
import pytest
from scipy import optimize

from bootfit.schema.specs import FitSpec
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.fitting.fitted import Fitted
from bootfit_stats.fitting.intervals.scans import ScanStages
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.sampling.rows import KeyColumn

# A job runs with numpy's warnings off, since a trial step may overflow.
quietly = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def spec_of(model, **keys):
    return FitSpec(model=model, x="x", y="y", sigma="err", **keys)


def points_of(x, y, sigma=None, per=None, **more):
    x = x if isinstance(x, dict) else {"x": x}
    per = {name: KeyColumn(np.asarray(values, dtype=float)) for name, values in (per or {}).items()}
    sigma = None if sigma is None else sigma + np.zeros(len(y))
    return Points(
        {name: np.asarray(one, dtype=float) for name, one in x.items()},
        np.asarray(y, dtype=float),
        sigma,
        per=per,
        **more,
    )


def fitted_to(model, points, parameters=None, **more):
    spec = spec_of(model, parameters=parameters or {})
    return Fitted(spec.model_formula(), spec, points, **more)


def limits_of(fitted, name):
    """The lower and upper limit at one sigma, then at two."""
    scans = ScanStages(spec_of("a*x", profile={"parameters": [name]}), fitted)
    profile = scans.profiles({"profile": scans.compute("profile", 0, 2)}, Findings())[name]
    return [limit for interval in profile.intervals for limit in (interval.lower, interval.upper)]


def simulated(fitted, count, seed=0):
    gaussians = np.random.default_rng(seed).standard_normal((len(fitted.problem.y), count))
    return fitted.problem.y[:, None] + fitted.problem.weights.noise(gaussians)


def five_states(noise, correlation):
    """A correlator with priors on all of its ten parameters, whose minimum lies in a long, thin and curved valley."""
    t, rng = np.arange(1.0, 33), np.random.default_rng(1)

    def curve(p):
        return p[::2] ** 2 @ np.exp(-np.cumsum(np.exp(p[1::2]))[:, None] * t)

    exact = curve(np.array([0.6, -1.2, 0.5, -0.9, 0.5, -0.9, 0.6, -0.7, 0.5, -0.7]))
    sigma = noise * exact * np.exp(0.05 * t)
    covariance = np.outer(sigma, sigma) * correlation ** np.abs(t - t[:, None])
    y = exact + np.linalg.cholesky(covariance) @ rng.standard_normal(32)
    energies = [" + ".join(f"exp(d{j})" for j in range(k + 1)) for k in range(5)]
    model = " + ".join(f"a{k}^2*exp(-({energy})*x)" for k, energy in enumerate(energies))
    priors = {f"{stem}{k}": {"prior": [centre, 0.5]} for k in range(5) for stem, centre in (("a", 0.5), ("d", -0.9))}
    return fitted_to(model, points_of(t, y, sigma, covariance=covariance), priors), curve


def by_scipy(residuals, start, **keys):
    """The values, chi-squared and the covariance."""
    found = optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14, jac="cs", **keys)
    return found.x, 2 * found.cost, np.linalg.pinv(found.jac.T @ found.jac)
