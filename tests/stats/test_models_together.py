"""Parts, errors in x, counts and the evidence, each with the other keys, against scipy or arithmetic by hand."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bootfit import Refused
from bootfit.schema.checks import check_spec
from bootfit.schema.table import Heading
from bootfit.sources import as_table
from bootfit.spec_files import load_spec
from bootfit_stats.steps.job import analyse
from tests.stats.analyses import codes, errors, fit, noisy, select, table_of, values
from tests.stats.workers import by_workers

MANUAL = Path(__file__).parents[2] / "docs/models.md"
X = np.linspace(0.5, 5, 12)
DECAY = noisy(lambda x: 2 * np.exp(-0.6 * x), X, 0.02)
TWO = DECAY | {"z": noisy(lambda x: 1 - np.exp(-0.6 * x), X, 0.02, seed=1)["y"]}
PARTS = [{"model": "A*exp(-k*x)", "y": "y"}, {"model": "B*(1 - exp(-k*x))", "y": "z"}]
COUNTS = {"x": X, "y": np.random.default_rng(0).poisson(60 * np.exp(-0.9 * X))}
EXTRAS = {"profile": True, "simulate": 300, "derived": {"half": "solve(exp(-k*t) - 0.5, t, 0, 9)"}, "predict": {"x": 6}}


def by_hand(residuals, start):
    found = optimize.least_squares(residuals, start, jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return found.x, np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal()), 2 * found.cost


def both(a, k, b, x=X, other=X):
    return np.concatenate([a * np.exp(-k * x) - TWO["y"], b * (1 - np.exp(-k * other)) - TWO["z"]])


def assert_matches(result, reference):
    best, sizes, chi2 = reference
    assert values(result) == pytest.approx(best[: len(result.names)], rel=1e-6)
    assert errors(result) == pytest.approx(sizes[: len(result.names)], rel=1e-4)
    assert result.chi2 == pytest.approx(chi2, rel=1e-7)


def assert_same_everywhere(keys, data):
    """As a job on several workers, as a step, and as the only candidate of a selection. Gives the first."""
    spec = {"kind": "fit", "x": "x"} | keys
    result = by_workers(spec | EXTRAS, data)
    assert result == analyse(spec | EXTRAS, table_of(data))
    k, half = result.parameters["k"], result.derived["half"]
    assert [half.value, half.error] == pytest.approx([np.log(2) / k.value, np.log(2) * k.error / k.value**2], rel=1e-5)
    assert k.simulate.error == pytest.approx(k.error, rel=0.2)
    assert k.profile.intervals[0].upper - k.value == pytest.approx(k.error, rel=0.15)

    shared = {key: spec.pop(key) for key in ("sample", "define") if key in spec}
    step = by_workers({"kind": "steps", "steps": [spec | {"name": "f"}], "bootstrap": 300} | shared, data)
    candidate = {"model": spec.pop("model")} if "model" in spec else {}
    chosen = by_workers(spec | shared | {"kind": "select", "candidates": [candidate]}, data)
    in_step = step.steps["f"].groups[0].quantities["k"]
    for other in (in_step, chosen.averaged["k"]):
        assert [other.value, other.error] == pytest.approx([k.value, k.error], rel=1e-5)
    assert in_step.bootstrap.error == pytest.approx(k.error, rel=0.2)
    return result


def test_parts_with_a_prior_and_a_bound():
    parameters = {"k": {"prior": [0.62, 0.01]}, "B": {"min": 0}}
    result = assert_same_everywhere({"parts": PARTS, "sigma": "err", "parameters": parameters}, TWO)
    assert_matches(result, by_hand(lambda p: np.append(both(*p) / 0.02, (p[1] - 0.62) / 0.01), [2, 0.6, 1]))
    assert [one.part for one in result.predictions] == ["y", "z"]


def test_parts_without_error_bars():
    result = assert_same_everywhere({"parts": PARTS}, TWO)
    best, sizes, chi2 = by_hand(lambda p: both(*p), [2, 0.6, 1])
    assert_matches(result, (best, sizes * np.sqrt(chi2 / 21), chi2))


def test_parts_with_one_covariance():
    covariance = 0.02**2 * (0.7 * np.eye(24) + 0.3)
    result = assert_same_everywhere({"parts": PARTS, "covariance": covariance.tolist(), "svd_cut": 1e-6}, TWO)
    assert_matches(result, by_hand(lambda p: np.linalg.solve(np.linalg.cholesky(covariance), both(*p)), [2, 0.6, 1]))


def test_errors_in_x_in_one_part():
    result = assert_same_everywhere({"parts": [PARTS[0] | {"sigma_x": 0.03}, PARTS[1]], "sigma": "err"}, TWO)
    assert_matches(
        result, by_hand(lambda p: np.append(both(*p[:3], p[3:]) / 0.02, (p[3:] - X) / 0.03), [2, 0.6, 1, *X])
    )
    assert [point.true_x is None for point in result.points] == [False] * 12 + [True] * 12


def test_errors_in_x_with_per_and_a_definition():
    group = np.arange(12) % 2
    keys = {"model": "A*decay(k)", "define": {"decay(r)": "exp(-r*x)"}, "y": "y", "sigma": "err", "sigma_x": 0.03}
    result = assert_same_everywhere(keys | {"parameters": {"A": {"per": "g"}}}, DECAY | {"g": group})

    def residuals(p):
        return np.append((p[group] * np.exp(-p[2] * p[3:]) - DECAY["y"]) / 0.02, (p[3:] - X) / 0.03)

    assert_matches(result, by_hand(residuals, [2, 2, 0.6, *X]))


@pytest.mark.parametrize("keys", [{"correlated": True}, {}, {"weights": "smooth"}], ids=str)
def test_parts_of_raw_data_share_their_samples(keys):
    noise = np.random.default_rng(0).normal(0, 0.1, (400, 25))
    rows = np.concatenate([2 * np.exp(-0.6 * X), 1 - np.exp(-0.6 * X)]) + noise[:, 1:] + noise[:, :1]
    data = {"x": np.tile(X, 400), "n": np.arange(400).repeat(12), "y": rows[:, :12].ravel(), "z": rows[:, 12:].ravel()}
    parts = [part | {"y": f"mean({part['y']})"} for part in PARTS]
    result = assert_same_everywhere({"parts": parts, "sample": "n"} | keys, data)
    (a, k, b), covariance = values(result), np.cov(rows.T) / 400
    decay, zero = np.exp(-k * X), 0 * X
    slopes = np.array([[*decay, *zero], [*(-a * X * decay), *(b * X * decay)], [*zero, *(1 - decay)]])
    weighted = slopes @ np.linalg.inv(covariance if "correlated" in keys else np.diag(covariance.diagonal()))
    response = np.linalg.solve(weighted @ slopes.T, weighted)
    expected = np.sqrt((response @ covariance @ response.T).diagonal())
    assert errors(result) == pytest.approx(expected, rel=0.05 if "weights" in keys else 1e-4)


def test_wide_data_with_parts_and_errors_in_x_is_the_same_as_long_data(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.05, (200, 9))
    rows = 2 * np.exp(-0.6 * np.arange(8)) + noise[:, 1:] + noise[:, :1]
    np.savetxt(tmp_path / "wide.dat", rows)
    windows = {"A": "t < 4", "B": "t >= 4"}
    parts = [{"model": f"{name}*exp(-k*t)", "y": "mean(C)", "where": where} for name, where in windows.items()]
    spec = {"kind": "fit", "x": "t", "parts": parts, "sigma_x": 0.002, "correlated": True}
    wide_keys = {"columns": "c1:c8", "index": "t", "start": 0, "value": "C"}
    given = load_spec(spec | {"data": str(tmp_path / "wide.dat"), "read": {"wide": wide_keys}})
    wide = analyse(given.spec, as_table(given.data, given.read, given.folder))
    long = {"t": np.tile(np.arange(8.0), 200), "n": np.arange(200).repeat(8), "C": rows.ravel()}
    expected = analyse(spec | {"sample": "n"}, table_of(long))
    assert_matches(wide, (values(expected), errors(expected), expected.chi2))


def test_counts_in_parts_with_a_prior():
    data = COUNTS | {"z": np.random.default_rng(1).poisson(30 * (1 - np.exp(-0.9 * X)))}
    keys = {"parts": PARTS, "likelihood": "poisson", "parameters": {"A": {"prior": [60, 5]}}}
    result = assert_same_everywhere(keys, data)

    def cost(p):
        means = np.concatenate([p[0] * np.exp(-p[1] * X), p[2] * (1 - np.exp(-p[1] * X))])
        return ((p[0] - 60) / 5) ** 2 / 2 - stats.poisson.logpmf(np.append(data["y"], data["z"]), means).sum()

    best = optimize.minimize(cost, [60, 0.9, 30], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    assert values(result) == pytest.approx(best, rel=1e-5)
    assert sum(point.pull**2 for point in result.points) + ((best[0] - 60) / 5) ** 2 == pytest.approx(
        result.chi2, rel=1e-4
    )


def test_the_evidence_of_a_linear_model_is_a_gaussian_density():
    covariance = 0.3**2 * (np.eye(12) + 0.5)
    priors = {name: {"prior": [0.1, 2.0]} for name in "abc"}
    keys = {"covariance": covariance.tolist(), "parameters": priors, "criterion": "log_evidence"}
    result = select({"x": X, "y": DECAY["y"]}, candidates=[{"model": "a + b*x"}, {"model": "a + b*x + c*x^2"}], **keys)
    expected = [
        stats.multivariate_normal(0.1 * basis.sum(axis=1), covariance + 4 * basis @ basis.T).logpdf(DECAY["y"])
        for basis in (np.vander(X, 2), np.vander(X, 3))
    ]
    assert [one.log_evidence for one in result.candidates] == pytest.approx(expected)
    assert [one.weight for one in result.candidates] == pytest.approx(np.exp(expected) / np.exp(expected).sum())


def test_the_evidence_of_counts_against_an_integral():
    def density(k):
        return stats.norm.pdf(k, 1, 0.3) * stats.poisson.pmf(COUNTS["y"], 60 * np.exp(-k * X)).prod()

    result = fit(COUNTS, "60*exp(-k*x)", likelihood="poisson", parameters={"k": {"prior": [1, 0.3]}})
    assert result.log_evidence == pytest.approx(np.log(integrate.quad(density, 0.5, 1.5, epsabs=0)[0]), abs=0.02)


def test_the_evidence_with_errors_in_x_against_a_gaussian_density():
    """With the slope known, an error in x is one in y."""
    data = noisy(lambda x: 1 + 2 * x, X, 0.1)
    result = fit(data, "a + 2*x", sigma_x=0.05, parameters={"a": {"prior": [0.5, 1.0]}})
    expected = stats.multivariate_normal(0.5 + 2 * X, (0.1**2 + 0.1**2) * np.eye(12) + 1).logpdf(data["y"])
    assert result.log_evidence == pytest.approx(expected)


@pytest.mark.parametrize("keys", [{"sigma": "err", "sigma_x": 0.01}, {"likelihood": "poisson"}, {}], ids=str)
def test_each_group_is_fitted_as_it_is_alone(keys):
    group = np.repeat([1.0, 2, 3], 12)
    data = {"g": group, "x": np.tile(X, 3), "err": np.full(36, 2.0)}
    data["y"] = np.random.default_rng(0).poisson(50 * group * np.exp(-0.5 * data["x"]))
    spec = {"kind": "fit", "x": "x", "y": "y"} | keys
    steps = [spec | {"name": "f", "model": "g*A*exp(-k*x)", "group_by": ["g"], "profile": True}]
    for one in by_workers({"kind": "steps", "steps": steps}, data).steps["f"].groups:
        alone = analyse(
            spec | {"model": f"{one.key['g']}*A*exp(-k*x)", "where": f"g == {one.key['g']}"}, table_of(data)
        )
        assert_matches(one.fit, (values(alone), errors(alone), alone.chi2))


@pytest.mark.parametrize("keys", [{"sigma_x": 0.01}, {"sigma": None, "likelihood": "poisson"}], ids=str)
def test_undetermined_parameters_leave_the_others_sound(keys):
    data = COUNTS | {"err": 2.0}
    plain, result = (fit(data, model, simulate=50, **keys) for model in ("A*exp(-k*x)", "A*B*exp(-k*x)"))
    assert "undetermined" in codes(result)
    assert result.parameters["A"].error is None
    assert result.parameters["k"].error == pytest.approx(plain.parameters["k"].error, rel=1e-4)
    assert result.ndof == plain.ndof


@pytest.mark.parametrize(("qs", "flagged"), [([0.005], False), ([1e-4], True), ([0.005] * 4, True)])
def test_a_low_q_is_judged_by_the_number_of_groups(qs, flagged):
    gaps = np.sqrt(stats.chi2.isf([*qs, *[0.5] * (20 - len(qs))], 1) / 2)
    data = {"g": np.arange(20.0).repeat(2), "x": np.tile([0.0, 1], 20), "y": np.outer(gaps, [-1, 1]).ravel()}
    step = {"name": "f", "kind": "fit", "model": "a", "x": "x", "y": "y", "sigma": 1, "group_by": ["g"]}
    assert ("poor_fit" in codes(analyse({"kind": "steps", "steps": [step]}, table_of(data)))) == flagged


def test_habits():
    with pytest.raises(Refused, match="no variable"):
        fit(DECAY, "a + b*t")
    with pytest.raises(Refused, match=r"exp\(x\)"):
        select(DECAY, candidates=[{"model": "A*e^(-k*x)"}])
    with pytest.raises(Refused, match="write pi"):
        fit(DECAY, "A*sin(PI*x)")
    assert values(fit(DECAY, "A*exp(-e*x)")) == pytest.approx(values(fit(DECAY, "A*exp(-k*x)")))


def test_the_covariance_of_over_a_thousand_parameters_is_left_out_unless_asked_for():
    data = noisy(lambda x: x, np.tile([1.0, 2.0], 1001), 0.1) | {"g": np.arange(1001.0).repeat(2)}
    keys = {"parameters": {"a": {"per": "g"}}, "derived": {"gap": "a[1] - a[0]"}}
    lean, whole = fit(data, "a + b*x", **keys), fit(data, "a + b*x", keep_covariance=True, **keys)
    assert lean.covariance == lean.correlation == []
    assert codes(lean) - codes(whole) == {"covariance_left_out"}
    assert lean.derived["gap"].error == pytest.approx(0.1)
    assert np.sqrt(np.diag(whole.covariance)) == pytest.approx(errors(lean))


@pytest.mark.parametrize("text", re.findall(r"```toml\n(kind.*?)```", MANUAL.read_text(), re.DOTALL), ids=len)
def test_the_manuals_specs_are_valid(text):
    columns = [Heading(name=name) for name in ("L", "T", "Tstar", "chi", "err", "t", "C", "PP", "AP", "config")]
    assert check_spec(load_spec(tomllib.loads(text)).spec, columns).columns
