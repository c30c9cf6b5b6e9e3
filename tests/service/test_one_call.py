"""bootfit.fit, average and run: on a server that is set up, and on the private one that they keep."""

import os
import subprocess
import sys
import textwrap

import gvar
import numpy as np
import pandas as pd
import psutil
import pytest
import uncertainties
from scipy.optimize import Bounds, curve_fit, least_squares

import bootfit
from benchmarks.site import environment, eventually, living
from tests.python.models import MODELS, data_for, decay
from tests.python.servers import use_server
from tests.service.processes import ENDLESS, raw_data

X, Y, SIGMA = data_for(decay, [0.6, 3.0])
TIGHT = {"absolute_sigma": True, "xtol": 1e-13, "ftol": 1e-13}


@pytest.fixture(autouse=True)
def _server_is_set_up(service, monkeypatch):
    use_server(service, monkeypatch)


def assert_agrees(result, best, covariance):
    errors = np.sqrt(np.diag(covariance))
    assert list(result.parameters) == result.names
    np.testing.assert_allclose(([one.value for one in result.parameters.values()] - best) / errors, 0, atol=1e-3)
    np.testing.assert_allclose((result.covariance - covariance) / np.outer(errors, errors), 0, atol=1e-3)


@pytest.mark.parametrize("style", MODELS)
def test_a_python_function_is_fitted_as_by_curve_fit(style):
    function, truth = MODELS[style]
    x, y, sigma = data_for(function, truth)
    start = 1.02 * np.array(truth)
    assert_agrees(bootfit.fit(function, x, y, start, sigma), *curve_fit(function, x, y, start, sigma, **TIGHT))


@pytest.mark.parametrize(
    "sigma",
    [0.02, list(SIGMA), np.outer(SIGMA, SIGMA) * 0.6 ** np.abs(np.subtract.outer(range(60), range(60)))],
    ids=["number", "list", "matrix"],
)
def test_sigma_is_taken_as_by_curve_fit(sigma):
    assert_agrees(bootfit.fit(decay, X, Y, sigma=sigma), *curve_fit(decay, X, Y, sigma=sigma, **TIGHT))


def test_without_sigma_the_errors_come_from_the_scatter():
    assert_agrees(bootfit.fit(decay, X, Y), *curve_fit(decay, X, Y))


@pytest.mark.parametrize("bounds", [(0, [0.5, np.inf]), Bounds(0, [0.5, 9]), {"rate": (None, 0.5)}])
def test_bounds(bounds):
    result = bootfit.fit(decay, X, Y, sigma=SIGMA, bounds=bounds)
    (amplitude,), _ = curve_fit(lambda t, a: decay(t, 0.5, a), X, Y, sigma=SIGMA)
    assert (result["rate"].value, result["amplitude"].value) == pytest.approx((0.5, amplitude))


def test_the_points_may_be_given_in_many_ways(tmp_path):
    frame = pd.DataFrame({"t": X, "signal": Y, "err": SIGMA})
    frame.to_csv(tmp_path / "points.csv", index=False)
    spoilt = np.ma.masked_greater(np.append(Y, 99), 50)
    results = [
        bootfit.fit("A*exp(-k*x)", X, Y, [3, 0.5], SIGMA),
        bootfit.fit("A*exp(-k*t)", {"t": X}, Y[:, None], {"k": 0.5}, SIGMA),
        bootfit.fit("A*exp(-k*t)", frame.t, frame.signal, sigma=frame.err),
        bootfit.fit("A*exp(-k*t)", frame[["t"]], Y, sigma=SIGMA),
        bootfit.fit("A*exp(-k*x)", "t", "signal", sigma="err", data=tmp_path / "points.csv"),
        bootfit.fit(lambda x, A, k: decay(x, k, A), "t", "signal", sigma=SIGMA, data=frame),
        bootfit.fit(lambda y, A, k: decay(y, k, A), np.append(X, 1), spoilt, sigma=np.append(SIGMA, 1)),
        bootfit.fit("A*exp(-k*x)", [*X, 1], [*Y, 99], sigma=[*SIGMA, 1], where=np.arange(61) < 60),
        bootfit.run(
            {"kind": "fit", "model": lambda t, A, k: decay(t, k, A), "x": "t", "y": "signal", "sigma": "err"}, frame
        ),
    ]
    (rate, amplitude), covariance = curve_fit(decay, X, Y, sigma=SIGMA, **TIGHT)
    for result in results:
        assert_agrees(result, np.array([amplitude, rate]), covariance[::-1, ::-1])


def test_several_variables_may_be_rows_columns_or_a_grid():
    def plane(xy, x0, y0):
        return ((xy[0] - x0) * (xy[1] - y0)).ravel()

    grid = np.meshgrid(np.arange(5.0), np.arange(4.0))
    z = plane(grid, 1.5, 2.5) + np.random.default_rng(0).normal(0, 0.1, 20)
    flat = np.reshape(grid, (2, 20))
    wanted = curve_fit(plane, flat, z, sigma=0.1, **TIGHT)
    assert_agrees(bootfit.fit(plane, grid, z, sigma=0.1), *wanted)
    assert_agrees(bootfit.fit(plane, grid, z.reshape(4, 5), sigma=np.full((4, 5), 0.1)), *wanted)
    assert_agrees(bootfit.fit(lambda X, a, b: plane(X.T, a, b), flat.T, z, sigma=0.1), *wanted)
    assert_agrees(bootfit.fit("(x - a)*(y - b)", {"x": flat[0], "y": flat[1]}, z, sigma=0.1), *wanted)


def test_an_array_splits_a_parameter():
    is_late = X > 2.5
    result = bootfit.fit(decay, X, Y, sigma=SIGMA, parameters={"amplitude": {"per": np.where(is_late, "b", "a")}})
    assert result.names == ["rate", "amplitude[a]", "amplitude[b]"]
    assert_agrees(
        result, *curve_fit(lambda t, k, a, b: decay(t, k, np.where(is_late, b, a)), X, Y, sigma=SIGMA, **TIGHT)
    )


def test_errors_in_x_may_be_an_array():
    noise = np.random.default_rng(3)
    x, y = noise.normal(X, 5 * SIGMA), noise.normal(1 + 2 * X, 0.2)
    best = least_squares(lambda p: (y - p[0] - p[1] * x) / np.hypot(0.2, p[1] * 5 * SIGMA), [1, 2], xtol=1e-13).x
    result = bootfit.fit(lambda x, a, b: a + b * x, x, y, sigma=0.2, sigma_x=5 * SIGMA)
    assert [result["a"].value, result["b"].value] == pytest.approx(best, rel=1e-5)


def test_a_matrix_holds_raw_samples():
    t, noise = np.arange(6.0), np.random.default_rng(1)
    samples = decay(t, 0.4, 2) * (1 + 0.1 * noise.standard_normal((400, 1))) + noise.normal(0, 0.05, (400, 6))
    wanted = curve_fit(decay, t, samples.mean(axis=0), sigma=np.cov(samples.T) / 400, **TIGHT)
    by_rows = bootfit.fit(decay, t, samples, correlated=True, bin=1)
    flat = bootfit.fit(decay, np.tile(t, 400), samples.ravel(), sample=np.arange(2400) // 6, correlated=True, bin=1)
    assert by_rows.parameters == flat.parameters
    assert [by_rows["rate"].value, by_rows["amplitude"].value] == pytest.approx(wanted[0], rel=1e-6)


def test_a_function_is_checked_again_where_the_fit_ends():
    def changes_far_from_the_guess(x, a):
        return a * x * (2 if isinstance(a, float) and a > 50 else 1)

    with pytest.raises(bootfit.Refused, match="a = 100, but the formula"):
        bootfit.fit(changes_far_from_the_guess, X, 100 * X, sigma=1)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"p0": [1]}, "p0", "too few values"),
        ({"p0": [1, 2, 3]}, "p0", "too many values"),
        ({"bounds": (0, [1, 2, 3])}, "bounds", "the parameters are rate, amplitude"),
        ({"bounds": 5}, "bounds", "(lower, upper)"),
        ({"sigma": SIGMA[1:]}, "sigma", "(59,), but that of y is (60,)"),
        ({"x": X[1:]}, "x", "(59,), but that of y is (60,)"),
        ({"x": [X, X[1:]]}, "x", "differ in length"),
        ({"y": Y + 0j}, "y", "real numbers"),
        ({"y": gvar.gvar(Y, SIGMA)}, "y", "real numbers"),
        ({"y": "signal"}, "y", "a column of `data`"),
        ({"sigma": SIGMA, "absolute_sigma": False}, "absolute_sigma", "never rescaled"),
        ({"maxfev": 10_000}, "maxfev", "leave this out"),
        ({"profil": True}, "profil", "did you mean 'profile'"),
        ({"model": "a + b*t"}, "model", '{"t": t}'),
        ({"model": "a*x0 + x1", "x": (X, X)}, "x", "names of its variables"),
        ({"model": 3}, "model", "a function f(x, a, b)"),
    ],
)
def test_wrong_arguments_are_named(changes, field, words):
    with pytest.raises(bootfit.Refused) as refusal:
        bootfit.fit(**{"model": decay, "x": X, "y": Y} | changes)
    assert refusal.value.field == field
    assert words in refusal.value.message


def test_averages_are_looked_up_by_name_and_key():
    data = raw_data()
    assert bootfit.average(data, "mean(T^2)", bin=1)["mean(T^2)"].value == pytest.approx(np.mean(data["T"] ** 2))
    grouped = bootfit.average(data, group_by="L", bin=1)
    assert grouped["T"][16].value == pytest.approx(data["T"][data["L"] == 16].mean())
    assert "T" in grouped
    with pytest.raises(KeyError, match="did you mean 'T'"):
        grouped["t"]


CONVERSIONS = [("to_gvar", gvar.sdev), ("to_uncertainties", uncertainties.std_dev)]


@pytest.mark.parametrize(("method", "error_of"), CONVERSIONS)
def test_converted_averages_keep_their_correlations(method, error_of):
    a, b = np.random.default_rng(2).standard_normal((2, 500))
    result = bootfit.average({"a": a, "b": a + 0.1 * b, "same": 1.0}, bin=1)
    numbers = getattr(result, method)
    assert error_of(numbers()["b"] - numbers()["a"]) == pytest.approx(0.1 * b.std(ddof=1) / np.sqrt(500))
    assert error_of(numbers()["same"]) == 0


@pytest.mark.parametrize(("method", "error_of"), CONVERSIONS)
def test_converted_fits_keep_the_correlations_of_what_is_derived_and_predicted(method, error_of):
    result = bootfit.fit(decay, X, Y, sigma=SIGMA, derived={"tau": lambda rate: 1 / rate}, predict=[0, 2])
    numbers = getattr(result, method)()
    assert error_of(numbers["tau"] * numbers["rate"]) < 1e-5 * result["rate"].error
    assert error_of(numbers["predictions"][0] - numbers["amplitude"]) < 1e-5 * result["amplitude"].error


def run_program(text, home, **options):
    program = "import bootfit, os, psutil, sys\n" + textwrap.dedent(text)
    options.setdefault("env", environment(home=home))
    return subprocess.run([sys.executable, "-c", program], text=True, stdout=subprocess.PIPE, check=True, **options)


def test_one_private_service_serves_threads_and_forks_and_ends_with_the_program(tmp_path):
    output = run_program(
        f"""
        from concurrent.futures import ThreadPoolExecutor
        from tests.service.processes import raw_data

        def mean(top):
            return bootfit.average({{"m": [0, top]}})["m"].value

        with ThreadPoolExecutor(3) as pool:
            assert list(pool.map(mean, [2, 4, 6])) == [1, 2, 3]
        (first,) = psutil.Process().children()

        if (child := os.fork()) == 0:
            sys.exit(mean(8) != 4 or bool(psutil.Process().children()))  # an ordinary exit, with its handlers
        assert os.waitpid(child, 0)[1] == 0
        with bootfit.default_client():
            pass
        assert mean(10) == 5 and psutil.Process().children() == [first]

        def interrupt(job, **_):
            raise KeyboardInterrupt

        waits, bootfit.Job.result = bootfit.Job.result, interrupt
        try:
            bootfit.run({ENDLESS}, raw_data())
        except KeyboardInterrupt:
            bootfit.Job.result = waits
        assert next(bootfit.default_client().jobs()).state == "cancelled"

        first.terminate()
        os.waitid(os.P_PID, first.pid, os.WEXITED | os.WNOWAIT)
        assert mean(12) == 6
        print(*(process.pid for process in psutil.Process().children(recursive=True)))
        """,
        tmp_path,
    ).stdout
    family = [int(pid) for pid in output.split()]
    assert len(family) >= 5
    eventually(lambda: not living([psutil.Process(pid) for pid in family if psutil.pid_exists(pid)]))


def test_an_interrupted_job_goes_on_at_a_server(service, monkeypatch):
    def interrupt(job, **_):
        raise KeyboardInterrupt

    monkeypatch.setattr(bootfit.Job, "result", interrupt)
    with pytest.raises(KeyboardInterrupt) as interruption:
        bootfit.run(ENDLESS, raw_data())
    job = service.client.job(interruption.value.__notes__[0].split()[-1])
    assert job.status().state in ("queued", "running")
    job.cancel()


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_progress_shows_where_someone_looks(place, monkeypatch, capsys):
    monkeypatch.setattr("bootfit.calls._BAR_AFTER", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", os)
    job = bootfit.average({"m": [1, 2]}).provenance.job
    assert (job in capsys.readouterr().err) == (place != "pipe")


def test_importing_the_package_loads_nothing_and_tracing_needs_no_scipy(tmp_path):
    program = """
        assert "numpy" not in sys.modules
        import numpy as np
        assert bootfit.fit(lambda x, a: a * np.exp(x), [0, 1], [2, 2 * np.e], sigma=1)["a"].value > 1.99
        assert "scipy" not in sys.modules and not psutil.Process().children()
    """
    run_program(program, tmp_path, env=os.environ)
