"""A report as one HTML page that needs no other file."""

from collections.abc import Sequence
from functools import partial
from html import escape

from bootfit.report.markup import figure_html, image_html, plots_html, report_body, stylesheet
from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.catalogue import MOST_IN_A_REPORT, foremost, plots_of
from bootfit.report.plots.drawing import UNDRAWABLE, picture_of_plot, undrawn_text
from bootfit.report.plots.wording import Wording
from bootfit.report.provenance import title_of
from bootfit.schema.results import Result

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(result: Result, title: str | None = None, wording: Wording | None = None) -> str:
    title, plots = escape(title or title_of(result)), plots_of(result)
    body = report_body(result, partial(_plots, plots, foremost(plots, MOST_IN_A_REPORT), wording or Wording()))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{stylesheet()}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n{body}\n</main></body></html>\n"
    )


def _plots(plots: Sequence[Plot], shown: Sequence[Plot], wording: Wording, step: str | None) -> str:
    figures, failed = [], []
    own = [plot for plot in shown if plot.step == step]
    for plot in own:
        try:
            image = image_html(plot.label, picture_of_plot(plot, wording, "svg"))
        except UNDRAWABLE:
            failed.append(plot.label)
        else:
            figures.append(figure_html(image, plot.label, is_main=plot.is_main))
    count = sum(plot.step == step for plot in plots)
    more = f"<p>These are {len(own)} of {count:,} plots. <code>--plot all.pdf</code> writes them all.</p>"
    undrawn = f"<p>{escape(undrawn_text(failed))}</p>"
    return plots_html(figures) + undrawn * bool(failed) + more * (len(own) < count)
