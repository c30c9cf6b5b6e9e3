"""A job's plots on its page. Each is drawn when a browser asks for it, as it comes into view."""

from functools import lru_cache
from html import escape
from typing import NamedTuple

from flask import Response, abort, url_for

from bootfit.report.formats import PLOT_TYPES
from bootfit.report.markup import figure_html, plots_html
from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.catalogue import foremost, plots_of
from bootfit.report.plots.drawing import UNDRAWABLE, picture_of_plot
from bootfit.report.plots.wording import Wording
from bootfit.results import AnyResult, Result
from bootfit_service.api.problems import rejection
from bootfit_service.api.results import result_json

_MOST_ON_A_PAGE = 1000
_MOST_UNFOLDED, _ONE_ROW = 6, 3
_PIXELS = 100  # to an inch, to keep a place for a picture until it is there
_PICTURE_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Shown(NamedTuple):
    result: Result
    plots: list[Plot]
    plots_left_out: int


@lru_cache(maxsize=4)
def shown_of(job_id: str) -> Shown:
    """A result never changes. The caller checks that the job is still there."""
    result = AnyResult.model_validate_json(result_json(job_id)).root
    plots = plots_of(result)
    return Shown(result, foremost(plots, _MOST_ON_A_PAGE), max(0, len(plots) - _MOST_ON_A_PAGE))


def gallery(job_id: str, step: str | None) -> str:
    shown, base = shown_of(job_id), url_for("web.jobs.job", job_id=job_id)
    figures = [
        _figure(plot, f"{base}/plot-{number}") for number, plot in enumerate(shown.plots, 1) if plot.step == step
    ]
    is_last = bool(shown.plots) and shown.plots[-1].step == step
    more = f"<p>{shown.plots_left_out:,} further plots are left out. <code>--plot all.pdf</code> writes them all.</p>"
    # A step's lesser plots are folded away, so that the next step stays within reach.
    mains = sum(plot.is_main for plot in shown.plots if plot.step == step)
    is_folded = step is not None and len(figures) > _MOST_UNFOLDED
    first = _ONE_ROW * max(1, mains) if is_folded else len(figures)
    rest = f"<details><summary>{len(figures) - first:,} more plots</summary>{plots_html(figures[first:])}</details>"
    return plots_html(figures[:first]) + rest * (first < len(figures)) + more * bool(is_last and shown.plots_left_out)


def picture(job_id: str, number: int, form: str) -> Response:
    if form not in PLOT_TYPES or not 1 <= number <= len(shown_of(job_id).plots):
        abort(404)
    try:
        content = _drawn(job_id, number, form)
    except UNDRAWABLE:
        raise rejection(422, "refused", "the numbers of this plot do not fit on an axis") from None
    headers = {"Cache-Control": "private, max-age=3600", "Content-Security-Policy": _PICTURE_POLICY}
    return Response(content, mimetype=PLOT_TYPES[form], headers=headers)


@lru_cache(maxsize=128)
def _drawn(job_id: str, number: int, form: str) -> bytes:
    return picture_of_plot(shown_of(job_id).plots[number - 1], Wording(), form)


def _figure(plot: Plot, address: str) -> str:
    address, label = escape(address), escape(plot.label)
    width, height = (round(_PIXELS * inches) for inches in plot.size)
    image = f'<img loading="lazy" alt="{label}" width="{width}" height="{height}" src="{address}.svg">'
    stem = "-".join("".join(char if char.isalnum() or char in "._" else " " for char in plot.label).split())[:80]
    links = " ".join(f'<a href="{address}.{form}" download="{stem}.{form}">{form.upper()}</a>' for form in PLOT_TYPES)
    return figure_html(image, plot.label, links, is_main=plot.is_main)
