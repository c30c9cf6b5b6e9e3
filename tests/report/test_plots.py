import itertools
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from bootfit import Refused
from bootfit.report.plots import Wording
from bootfit.report.plots.catalogue import plots_of
from bootfit.report.plots.paper import page_of, paginated
from tests.report.results import LINE, LINE_FIT, crossings, plateau, result_of


def drawn(figure):
    """The points of each key of the legend."""
    figure.draw_without_rendering()
    axes = figure.axes[0]
    keys = [text.get_text() for text in axes.get_legend().get_texts()]
    return keys, [np.array(bars.lines[0].get_data(), dtype=float) for bars in axes.containers]


def test_cut_points_are_faint_and_a_far_one_does_not_set_the_scale():
    data = {"x": [*LINE["x"], 7], "y": [*LINE["y"], 1e6]}
    (figure,) = result_of(LINE_FIT | {"where": "2 <= x <= 6"}, data).plot("fit")
    keys, (fitted, cut) = drawn(figure)
    assert (keys, fitted[0].tolist(), cut[0].tolist()) == (["data", "fit", "not fitted"], [2, 3, 4, 5, 6], [1, 7])
    assert figure.axes[0].containers[1].lines[0].get_alpha() < 0.5
    assert figure.axes[0].get_xlim()[0] < 1
    assert figure.axes[0].get_ylim()[1] < 20


def test_a_long_title_is_whole_and_the_legend_is_outside_the_frame():
    model = " + ".join(f"amplitude_{k}*cos({k}*x/7 + 0.125)" for k in range(5))
    (figure,) = result_of(LINE_FIT | {"model": model, "predict": {"x": [7]}}, LINE).plot("fit")
    assert "predicted" in drawn(figure)[0]
    axes = figure.axes[0]
    title, legend = axes.title.get_window_extent(), axes.get_legend().get_window_extent()
    assert axes.get_title().count("amplitude") == 5
    assert 0 <= title.x0 < title.x1 <= figure.bbox.x1
    assert axes.bbox.y1 <= legend.y0 < legend.y1 <= title.y0 < title.y1 <= figure.bbox.y1


def test_a_plot_goes_on_the_users_axes_with_their_labels():
    result, (left, right) = result_of(LINE_FIT, LINE), (figure := Figure()).subplots(1, 2)
    assert result.plot(ax=left, labels={"x": "time (s)", "b": r"$\beta$"}, ylabel=r"$\nonsense{$") == [figure]
    assert (left.get_xlabel(), left.get_ylabel()) == ("time (s)", r"\$\nonsense{\$")
    assert r"{\beta}\,x" in left.get_title()
    result_of(LINE_FIT, LINE | {"x": np.arange(11, 17)}).plot("fit", ax=left, title="")
    assert left.get_xlim()[0] < 1 < 16 < left.get_xlim()[1]
    assert len({bars.lines[0].get_color() for bars in left.containers}) == 2
    assert (figure.axes, right.has_data()) == ([left, right], False)


def test_curves_that_cross_are_drawn_together_with_their_crossings():
    figures = crossings().plot("binder fit", "binder crossings")
    keys, (*_, marks) = drawn(figures["binder fit"])
    assert keys == ["$L$ = 4", "$L$ = 8", "$L$ = 16", "$T_{x}$"]
    assert marks[0].tolist() == [one.value for one in crossings()["crossings"]["Tx"].values()]
    assert marks[1] == pytest.approx(0.6, abs=0.005)
    assert figures["binder crossings"].axes[0].get_xlim() == pytest.approx((2, 2), abs=0.1)


def test_a_plateau_is_drawn_over_all_of_its_points():
    _, (fitted, cut) = drawn(plateau().plot("plateau fit")[0])
    assert (fitted[0].tolist(), len(cut[0])) == (list(range(8, 21)), 16)
    assert plateau().plot("means P")[0].axes[0].get_yscale() == "log"


def test_a_reweighted_curve_is_drawn_over_its_runs():
    beta = np.repeat([0.0, 0.5, 1.0], 300)
    step = {"name": "curve", "kind": "reweight", "x": "beta", "action": "beta*E", "quantities": {"e": "mean(E)"}}
    energy = np.random.default_rng(0).normal(-beta)
    result = result_of({"kind": "steps", "bin": 1, "steps": [step]}, {"beta": beta, "E": energy})
    keys, (runs,) = drawn(result.plot()["curve e"])
    assert keys == ["runs", "reweighted"]
    assert runs[1] == pytest.approx(energy.reshape(3, -1).mean(axis=1))
    assert [row["e"] for row in result.rows()] == pytest.approx([-row["beta"] for row in result.rows()], abs=0.25)


def test_a_selection_shows_its_data_with_the_best_curve():
    result = result_of({"kind": "select", "x": "x", "y": "y", "sigma": 0.2, "degrees": [0, 1, 2]}, LINE)
    axes = result.plot()["fit"].axes[0]
    x, y = axes.lines[-1].get_data()
    assert y == pytest.approx(np.polyval(np.polyfit(LINE["x"], LINE["y"], 1), x))
    assert "best: degree 1" in axes.get_title()


def test_errors_in_x_and_of_counts_are_drawn():
    bars = result_of(LINE_FIT | {"sigma_x": 0.1}, LINE).plot("fit")[0].axes[0].containers[0]
    assert bars.lines[2][0].get_segments()[0][:, 0] == pytest.approx([0.9, 1.1])
    counts = {"kind": "fit", "model": "a", "x": "x", "y": "y", "likelihood": "poisson"}
    bars = result_of(counts, {"x": [1, 2, 3], "y": [0, 1, 10]}).plot("fit")[0].axes[0].containers[0]
    ends = np.array([segment[:, 1] for segment in bars.lines[2][0].get_segments()])
    assert ends == pytest.approx(np.array([[0, 1.841], [0.173, 3.300], [6.891, 14.267]]), abs=0.02)  # Garwood's


def test_a_collapse_puts_every_size_on_one_curve():
    size, x = np.repeat([1, 2, 4], 12), np.tile(np.linspace(0, 1, 12), 3)
    data = {"L": size, "x": x, "y": size * np.sin(x * size**0.5)}
    spec = {
        "kind": "fit",
        "model": "L*smooth(x*L^k)",
        "x": ["x", "L"],
        "y": "y",
        "sigma": 0.01,
        "parameters": {"k": 0.4},
    }
    result = result_of(spec, data)
    u, y = np.hstack(drawn(result.plot("collapse")[0])[1])
    assert y == pytest.approx(np.sin(u), abs=0.02)
    assert result.plot("collapse")[0].axes[0].get_ylabel() == "$y/L$"
    assert f"{result.smooth.coefficients} coefficients" in str(result)


def test_each_file_is_of_the_kind_that_its_name_says(tmp_path):
    result = result_of(LINE_FIT | {"profile": {"parameters": "a"}}, LINE)
    for name, start in (("a.pdf", b"%PDF"), ("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG")):
        result.save_plots(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    result.report(tmp_path / "report.pdf")
    pages = {name: re.findall(rb"/Type /Page\b", (tmp_path / name).read_bytes()) for name in ("a.pdf", "report.pdf")}
    assert (len(pages["a.pdf"]), len(pages["report.pdf"])) == (2, 2)
    with pytest.raises(Refused, match="should end in"):
        result.save_plots(tmp_path / "b.html")
    with pytest.raises(Refused, match="should end in"):
        result.report(tmp_path / "b.png")
    assert not list(tmp_path.glob("b.*"))


def is_whole(figure):
    figure.draw_without_rendering()
    return all(
        figure.bbox.padded(1).contains(*corner) for axes in figure.axes for corner in axes.get_tightbbox().corners()
    )


def test_long_names_are_cut_off_nowhere():
    model = "amplitude_of_the_slow_mode*exp(-x/relaxation_time_of_the_slow_mode) + background_of_the_detector"
    fit = result_of(LINE_FIT | {"model": model}, LINE | {"y": 3 * np.exp(-np.arange(6) / 2) + 1})
    name = "staggered magnetisation per site"
    average = result_of({"kind": "average", "group_by": "L"}, {"L": [4, 8] * 60, name: np.sin(np.arange(120))})
    figures = [*fit.plot(), *average.plot()]
    assert [figure.get_label() for figure in figures if not is_whole(figure)] == []
    assert figures[1].axes[0].bbox.height > 0.7 * figures[1].bbox.height  # the correlations


@pytest.mark.parametrize("count", [3, 30])
def test_named_ticks_do_not_overlap(count):
    runs = np.repeat([f"a long label for the run with the number {place}" for place in range(count)], 6)
    (figure,) = result_of({"kind": "average", "group_by": "run"}, {"run": runs, "y": LINE["y"] * count}).plot("groups")
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_xticklabels()
    assert not any(
        one.get_window_extent().overlaps(other.get_window_extent()) for one, other in itertools.pairwise(ticks)
    )
    assert len({tick.get_text() for tick in ticks}) == len(ticks)


def test_lattice_sizes_are_the_ticks_of_their_axis():
    sizes = [4, 8, 16, 32, 64, 128]
    assert result_of(LINE_FIT, LINE | {"x": sizes}).plot("fit")[0].axes[0].get_xticks().tolist() == sizes


def test_an_error_bar_that_nears_zero_adds_no_decades():
    y = np.exp(-np.arange(6.0))
    result = result_of(LINE_FIT | {"model": "A*exp(-k*x)", "sigma": 0.9999 * y[-1]}, LINE | {"y": y})
    assert result.plot("fit")[0].axes[0].get_ylim()[0] > y[-1] / 10


def test_a_binning_plot_says_if_it_leaves_groups_out():
    (figure,) = plateau().plot("means binning")
    assert (figure.axes[0].get_title(), drawn(figure)[0][-1]) == ("8 of the 30 groups", "the bin used")


def test_the_best_candidate_is_named_with_its_criterion():
    windows = [{"model": "a + b*x", "where": f"x >= {first}"} for first in (1, 2)]
    result = result_of({"kind": "select", "x": "x", "y": "y", "sigma": 0.2, "candidates": windows}, LINE)
    assert drawn(result.plot("Q")[0])[0] == [r"best by $Q$: $x \geq 1$"]


def test_every_page_of_a_report_is_a4_and_its_plots_have_their_labels(tmp_path):
    crossings().report(tmp_path / "report.pdf")
    assert set(re.findall(rb"/MediaBox \[ 0 0 (\d+)\S* (\d+)", (tmp_path / "report.pdf").read_bytes())) == {
        (b"595", b"842")
    }
    plots = plots_of(crossings())
    pages = [page_of(rows, Wording()) for rows in paginated(plots, Wording())]
    assert [cell.get_suptitle() for page in pages for cell in page.subfigs] == [plot.label for plot in plots]
    assert len(pages) <= len(plots) / 2
    assert all(map(is_whole, pages))


def test_a_pdf_report_keeps_the_neighbours_of_a_plot_that_it_cannot_draw(tmp_path):
    result = result_of(LINE_FIT | {"model": "a", "profile": True}, LINE | {"x": 1.7e308 * np.linspace(-1, 1, 6)})
    result.report(tmp_path / "report.pdf")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) == 3  # text, profile, note


def test_a_long_label_keeps_clear_of_the_power_of_ten():
    spec = LINE_FIT | {"derived": {"amplitude_of_the_slowest_modes": "1e-9 * a"}, "simulate": 100}
    (figure,) = result_of(spec, LINE).plot("simulate amplitude_of_the_slowest_modes")
    figure.draw_without_rendering()
    axis = figure.axes[0].xaxis
    assert axis.label.get_window_extent().x1 < axis.get_offset_text().get_window_extent().x0 < figure.bbox.x1 - 10


def test_the_vertical_ticks_do_not_change_once_room_was_made_for_them():
    (figure,) = result_of(LINE_FIT, LINE).plot("fit")
    ticks = figure.axes[0].get_yticks().tolist()
    figure.set_figheight(2.5)
    figure.draw_without_rendering()
    assert figure.axes[0].get_yticks().tolist() == ticks
