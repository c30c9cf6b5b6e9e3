import base64
import re
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

from benchmarks.site import COMMAND, environment
from tests.service.processes import FIT, signed_in

NASTY = r"_<script>$\frac{$ & 50% ω"
LINE = {"x": [1, 2, 3, 4], "y": [2.1, 3.9, 6.2, 7.8]}
STEPS = [
    {"name": "line", "kind": "fit", "model": "a + b*x", "x": "x", "y": "y", "sigma": 0.2},
    {"name": "root", "kind": "derive", "quantities": {"x0": "-a / b"}},
]


@pytest.fixture(scope="module")
def fit(service, dataset):
    return service.client.submit(
        FIT | {"contours": [{"parameters": ["Tc", "w"]}], "predict": {"L": [512]}}, dataset
    ).result()


def tags_in(page):
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    return tags


def test_the_curve_and_its_band_are_the_textbooks(service):
    spec = {"kind": "fit", "model": "a + b*x", "x": "x", "y": "y", "sigma": 0.2}
    result = service.client.submit(spec, LINE).result()
    (curve,) = result.curves
    x = np.array(curve.x)
    assert curve.value == pytest.approx(5 + 1.94 * (x - 2.5))
    assert curve.error == pytest.approx(0.2 * np.sqrt(1 / 4 + (x - 2.5) ** 2 / 5))
    above, below = result.plot()["fit"].axes
    assert above.lines[-1].get_ydata().tolist() == curve.value
    assert below.lines[0].get_ydata() == pytest.approx([0.05, -0.65, 1.15, -0.55])
    assert (above.get_xscale(), above.get_yscale()) == ("linear", "linear")


def test_a_fit_has_each_kind_of_plot(fit):
    figures = fit.plot()
    assert [figure.get_label() for figure in figures] == [
        "fit",
        "contours Tc, w",
        *(f"profile {name}" for name in ("Tc", "A", "w")),
        *(f"bootstrap {name}" for name in ("Tc", "A", "w", "nu")),
        "correlation",
    ]
    assert figures["fit"].axes[0].get_xscale() == "log"
    assert fit.curves[0].x[-1] == 512
    marked = [segment[0, 0] for lines in figures["profile w"].axes[0].collections for segment in lines.get_segments()]
    assert marked == [side for one in fit.parameters["w"].profile.intervals for side in (one.lower, one.upper)]
    assert len(figures["contours Tc, w"].axes[0].lines[-1].get_xdata()) == 1000
    assert len(fit.plot("profile")) == 3


def test_a_second_variable_or_a_per_parameter_gives_a_curve_for_each_value(service):
    data = {"t": np.tile(np.arange(9), 2), "k": np.repeat([1, 3], 9), "p": np.repeat(["a", "b"], 9)}
    data["y"] = data["k"] * np.exp(-data["t"])
    spec = {"kind": "fit", "y": "y", "sigma": "y/100"}
    for keys, places in (
        ({"model": "A*k*exp(-E*t)", "x": ["k", "t"]}, [{"k": 1}, {"k": 3}]),
        ({"model": "A*exp(-E*t)", "x": "t", "parameters": {"A": {"per": "p"}}}, [{"p": "a"}, {"p": "b"}]),
    ):
        result = service.client.submit(spec | keys, data).result()
        assert [curve.at for curve in result.curves] == places
        assert [curve.value[0] for curve in result.curves] == pytest.approx([1, 3])
        assert result.plot()[0].axes[0].get_yscale() == "log"


@pytest.mark.parametrize(
    ("spec", "labels"),
    [
        ({"kind": "average", "group_by": [NASTY, "L"], "quantities": {NASTY: "mean(y)"}}, ["groups", "binning"]),
        (
            {"kind": "average", "quantities": {NASTY: "mean(y)", "no": "log(-mean(y))"}, "bootstrap": {}},
            ["binning", "bootstrap", "binning"],
        ),
        (
            {"kind": "fit", "model": "a*x", "x": "x", "y": "y", "parameters": {"a": {"per": NASTY}}},
            ["fit", "correlation"],
        ),
        (
            {"kind": "fit", "model": "a*x + b*y + c*d", "x": ["x", "y"], "y": "L", "profile": {"parameters": "c"}},
            ["fit", "profile", "correlation"],
        ),
        ({"kind": "select", "x": "x", "y": "y", "sigma": 0.3, "degrees": [0, 1, 2]}, ["fit", "Q", "evidence", "AIC"]),
        (
            {
                "kind": "select",
                "x": "x",
                "y": "y",
                "candidates": [{"model": "a"}, {"model": "a", "name": NASTY, "where": "x > 1"}],
            },
            ["fit", "candidates", "AIC"],
        ),
    ],
)
def test_users_text_stays_text_in_every_kind_of_report(service, tmp_path, spec, labels):
    rng = np.random.default_rng(0)
    data = {"x": rng.random(240) * 5, "y": rng.random(240), "L": np.arange(240) % 2, NASTY: [NASTY, "b", "c"] * 80}
    result = service.client.submit(spec, data).result()
    result.report(tmp_path / "report.html", NASTY)
    tags = tags_in((tmp_path / "report.html").read_text())
    assert [given["alt"].split()[0] for tag, given in tags if tag == "img"] == labels
    assert "script" not in dict(tags + tags_in(result._repr_html_()))
    assert all(
        b"<script" not in base64.b64decode(given["src"].partition(",")[2]) for tag, given in tags if tag == "img"
    )
    assert r"\frac" not in "".join(line for line in result.to_latex().splitlines() if not line.startswith("%"))


def test_a_report_names_a_plot_that_it_cannot_draw(service, tmp_path):
    spec = {"kind": "fit", "model": "a", "x": "x", "y": "y", "sigma": 1}
    result = service.client.submit(spec, LINE | {"x": [-1.7e308, -1e308, 1e308, 1.7e308]}).result()
    result.report(tmp_path / "report.html")
    assert "Not drawn, as their numbers do not fit on an axis: fit" in (tmp_path / "report.html").read_text()


def test_latex(service):
    spec = {"kind": "average", "group_by": "L", "bin": 1, "quantities": {"χ_0 %": "mean(m)"}}
    result = service.client.submit(spec, {"L": [8, 8, 16, 16], "m": [1e-6, 2e-6, 30, 40]}).result()
    assert "% warning (few_bins)" in result.to_latex()
    assert result.to_latex().endswith(
        "\\begin{tabular}{ll}\n\\hline\n$L$ & $\\chi$\\_0 \\% \\\\\n\\hline\n"
        "8 & $1.50(50)\\times10^{-6}$ \\\\\n16 & $35.0(5.0)$ \\\\\n\\hline\n\\end{tabular}\n"
    )


def test_latex_gives_limits_as_scripts(fit):
    assert re.search(r"\n\$w\$ & \$0\.\d+\(\d+\)\$ & \$\{\}\^\{\+0\.\d+\}_\{-0\.\d+\}\$", fit.to_latex())


def test_a_report_stands_alone_with_diagnostics_first_and_provenance_last(service, tmp_path):
    (tmp_path / "line.dat").write_text("1 2.1\n2 3.9\n3 6.2\n")
    command = [*COMMAND, "fit", "line.dat", "a*x", "--report", "out.html", "--csv"]
    run = subprocess.run(
        command, env=environment(url=service.url, token=service.token), cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.startswith("name,value,error\na,2.03")
    assert run.stderr.startswith(f"{service.url}/jobs/")
    page = (tmp_path / "out.html").read_text().partition("<body>")[2]
    order = [page.index(part) for part in ("errors_from_scatter", "<table>", "<img", "Provenance", "line.dat")]
    assert order == sorted(order)
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"kind": "fit", "model": ""}, "model"),
        ({"kind": "fit", "model": "a*x", "start": "b = 1"}, "start"),
        ({"kind": "fit", "model": "a*x", "replicas": "many"}, "replicas"),
        ({"kind": "fit", "model": "a*x", "derived": "q = 1/"}, "derived"),
        ({"kind": "fit", "model": "a*x", "where": "z > 1"}, "where"),
        ({"kind": "average", "quantities": "q = mean(z)"}, "quantities"),
        ({"kind": "select", "degree": "9"}, "degree"),
        ({"kind": "select", "degree": "1"}, None),
        ({"kind": "average", "quantities": "var(y)\nq = mean(x)", "replicas": "1,000"}, None),
    ],
)
def test_the_form_puts_each_mistake_beside_its_field(service, fields, field):
    browser, csrf = signed_in(service, service.token)
    typed = {
        "csrf": csrf,
        "action": "run",
        "dataset": service.client.upload(LINE).id,
        "x": "x",
        "y": "y",
        "name": NASTY,
    }
    answer = browser.post("/new", data=typed | fields)
    if field is None:
        assert service.client.job(service.url + answer.headers["Location"]).result().kind == fields["kind"]
    else:
        inputs = {given["id"]: given for _, given in tags_in(answer.text) if "id" in given}
        assert (answer.status_code, inputs["name"]["value"]) == (422, NASTY)
        assert [name for name, given in inputs.items() if "aria-invalid" in given] == [field]


def test_a_page_with_200_quantities_draws_none_of_its_plots_until_asked(service):
    data = {f"q{place}": np.random.default_rng(place).normal(size=40) for place in range(200)}
    job = service.client.submit({"kind": "average", "bin": 1}, data)
    job.wait()
    browser, _ = signed_in(service, service.token)
    tags = tags_in(browser.get(f"/jobs/{job.id}").text)
    assert [given["loading"] for tag, given in tags if tag == "img"] == ["lazy"] * 200
    links = {given["download"]: given["href"] for _, given in tags if "download" in given}
    assert browser.get(links["binning-q199.pdf"]).content.startswith(b"%PDF")
    assert browser.get(f"/jobs/{job.id}/plot-201.svg").status_code == 404
    job.delete()
    assert browser.get(links["binning-q199.pdf"]).status_code == 404


def test_a_whole_spec_reads_its_files_as_it_says_and_opens_no_path(service, tmp_path):
    browser, csrf = signed_in(service, service.token)
    (tmp_path / "own.dat").write_text("1 2\n3 4\n")
    typed = {"csrf": csrf, "spec": f'kind = "average"\ndata = "{tmp_path}/own.dat"\nread = {{ columns = ["u", "v"] }}'}
    answer = browser.post("/new/spec", data=typed)
    assert (answer.status_code, "choose the files here" in answer.text) == (422, True)
    answer = browser.post(
        "/new/spec", data=typed, files=[("file", ("a", b"1 5\n2 6\n")), ("file", ("b", b"3 7\n4 8\n"))]
    )
    assert service.client.job(service.url + answer.headers["Location"]).result()["v"].value == 6.5
    answer = browser.post("/new/spec", data=typed | {"dataset": service.client.upload(LINE).id})
    assert (answer.status_code, "choose the files again" in answer.text) == (422, True)


def test_the_command_gives_one_step_and_writes_its_plot(service, tmp_path):
    job = service.client.submit({"kind": "steps", "steps": STEPS}, LINE)

    def show(*words):
        command, variables = (
            [*COMMAND, "show", job.id, "--wait", *words],
            environment(url=service.url, token=service.token),
        )
        return subprocess.run(command, env=variables, cwd=tmp_path, capture_output=True, text=True)

    run = show("--step", "line", "--csv", "--plot", "line.svg", "--figure", "fit", "--label", "x=my time")
    assert run.stdout.startswith("a,a_err,b,b_err,points,chi2,ndof,q\n")
    assert "my time" in (tmp_path / "line.svg").read_text()
    assert (run := show("--plot", "line.html")).returncode == 2
    assert "should end in .pdf, .svg or .png" in run.stderr
    browser, _ = signed_in(service, service.token)
    page = browser.get(f"/jobs/{job.id}").text
    order = [page.index(part) for part in ("What to quote", "line: fit", 'alt="line fit"', "root: derive")]
    assert order == sorted(order)
    assert browser.get(f"/jobs/{job.id}/table.csv?step=line").text.startswith("a,a_err")
