"""Results as the client gives them: the contract's models, which also print, plot and convert themselves."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, cast

from pydantic import Field, RootModel

from bootfit.correlated import converted
from bootfit.lookup import ByName, entries_of, nested, once_for
from bootfit.report import as_text, require_plotting
from bootfit.report.formats import report_format
from bootfit.report.grid import csv_text
from bootfit.report.latex import as_latex
from bootfit.report.markup import summary_html
from bootfit.report.methods import methods_text
from bootfit.report.quotes import Quote, quotes_of
from bootfit.schema.refusal import BootfitError
from bootfit.schema.results import Average, Fit, Matrix, Provenance, Selection, Steps
from bootfit.tables.result_rows import Row, rows_of

if TYPE_CHECKING:
    from bootfit.report.plots import Figures

_Path = str | os.PathLike[str]


class _Presented:
    def __str__(self) -> str:
        return as_text(_itself(self))

    def _repr_html_(self) -> str:
        return summary_html(_itself(self))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def __getitem__(self, name: str) -> Any:
        """The estimate of this name; with `group_by`, a dict of them by key. Of steps, a step's estimates by name."""
        return _by_name(_itself(self))[name]

    def __contains__(self, name: object) -> bool:
        return name in _by_name(_itself(self))

    def to_uncertainties(self) -> dict[str, Any]:
        """The estimates as correlated numbers of the package `uncertainties`, subscripted as the result is."""
        return converted(_itself(self), "uncertainties")

    def to_gvar(self) -> dict[str, Any]:
        """The estimates as correlated numbers of the package `gvar`, subscripted as the result is."""
        return converted(_itself(self), "gvar")

    def to_text(self, step: str | None = None) -> str:
        """What `print` shows, or one step with all of its rows."""
        return as_text(_itself(self), step)

    def rows(self, step: str | None = None) -> list[Row]:
        """A dict for each group of an average, each parameter of a fit, or each candidate of a selection.

        Of steps, one for each row of the step that is named, or else of the last.
        """
        return rows_of(_itself(self), step)

    def to_frame(self, step: str | None = None) -> Any:
        """The rows as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise BootfitError("a data frame needs pandas; `rows()` gives the same without it") from None
        return pandas.DataFrame(self.rows(step))

    def to_csv(self, path: _Path | None = None, *, step: str | None = None) -> str:
        """The rows as CSV, also written to `path` if one is given."""
        rows = self.rows(step)
        return _kept(csv_text(rows[0] if rows else [], (row.values() for row in rows)), path)

    def to_latex(self, path: _Path | None = None, *, step: str | None = None) -> str:
        """The tables as LaTeX, also written to `path` if one is given."""
        return _kept(as_latex(_itself(self), step), path)

    def quotes(self, step: str | None = None) -> dict[str, Quote]:
        """Which number to quote for each quantity, why, and the warnings to read first."""
        return {quote.name: quote for quote in quotes_of(_itself(self), step)}

    def methods(self) -> str:
        """A paragraph for a paper that says how this was computed."""
        return methods_text(_itself(self))

    def plot(
        self,
        *plots: str,
        ax: Any = None,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
    ) -> "Figures":
        """A list of matplotlib figures: all, or those whose labels begin with these words, as in plot("profile").

        With `ax`, one plot is drawn on those axes; a pair of axes gets the pulls too. `labels` says how to show names,
        as in {"L": "size $L$"}, and `title=""` leaves the title out.
        """
        require_plotting()
        from bootfit.report.plots import Wording, figures_of, on_axes

        wording = Wording(labels or {}, title, xlabel, ylabel)
        return figures_of(_itself(self), plots, wording) if ax is None else on_axes(_itself(self), plots, wording, ax)

    def save_plots(
        self, path: _Path, *plots: str, labels: Mapping[str, str] | None = None, title: str | None = None
    ) -> None:
        """Write all plots, or these: as a PDF with a page for each, or side by side in one SVG or PNG."""
        require_plotting()
        from bootfit.report.plots import Wording, save_plots

        save_plots(_itself(self), Path(path), plots, Wording(labels or {}, title))

    def report(self, path: _Path, title: str | None = None, *, labels: Mapping[str, str] | None = None) -> None:
        """Write diagnostics, tables, plots and provenance as one HTML page or, under a name in .pdf, as a PDF."""
        require_plotting()
        from bootfit.report.page import report_page
        from bootfit.report.pdf import report_pdf
        from bootfit.report.plots import Wording

        if report_format(Path(path)) == "pdf":
            Path(path).write_bytes(report_pdf(_itself(self), title, Wording(labels or {})))
        else:
            _kept(report_page(_itself(self), title, Wording(labels or {})), path)


class AverageResult(_Presented, Average):
    provenance: Provenance


class FitResult(_Presented, Fit):
    provenance: Provenance

    def in_order(self, parameters: Sequence[str]) -> Self:
        """With its parameters, and the rows and columns of its matrices, in this order."""

        def rank(name: str) -> int:
            return parameters.index(name if name in parameters else name.partition("[")[0])

        places = sorted(range(len(self.names)), key=lambda place: rank(self.names[place]))

        def reordered(matrix: Matrix) -> Matrix:
            """That of a very large fit is left out."""
            return matrix and [[matrix[row][column] for column in places] for row in places]

        changes = {
            "parameters": {name: self.parameters[name] for name in sorted(self.parameters, key=rank)},
            "names": [self.names[place] for place in places],
            "covariance": reordered(self.covariance),
            "correlation": reordered(self.correlation),
        }
        return self.model_copy(update=changes)


class SelectResult(_Presented, Selection):
    provenance: Provenance


class StepsResult(_Presented, Steps):
    """result["plateau"]["M"] is an estimate, and result.steps["plateau"] has all of that step's fields."""

    provenance: Provenance


Result = AverageResult | FitResult | SelectResult | StepsResult


class AnyResult(RootModel[Annotated[Result, Field(discriminator="kind")]], defer_build=True):
    pass


def _itself(presented: _Presented) -> Result:
    return cast(Result, presented)


def _by_name(result: Result) -> ByName:
    return once_for(result, "look-up", lambda: nested({one.address: one.estimate for one in entries_of(result)}))


def _kept(text: str, path: _Path | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
