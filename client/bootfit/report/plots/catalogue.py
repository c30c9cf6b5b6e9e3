"""The plots that a result has. Listing them draws nothing."""

from collections.abc import Sequence

from bootfit.report.plots.averages import group_plots
from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.fits import fit_plots
from bootfit.report.plots.selections import selection_plots
from bootfit.report.plots.steps import steps_plots
from bootfit.report.settings import keys_of
from bootfit.schema.refusal import suggestion
from bootfit.schema.results import Average, Fit, Result, Steps

MOST_IN_A_REPORT = 30


def plots_of(result: Result, wanted: Sequence[str] = ()) -> list[Plot]:
    """All, or those whose labels begin with the words of any that is wanted."""
    if isinstance(result, Steps):
        plots = list(steps_plots(result))
    elif isinstance(result, Average):
        plots = list(group_plots(result.groups, result.names))
    else:
        keys = keys_of(result)
        plots = list(fit_plots(result, keys) if isinstance(result, Fit) else selection_plots(result, keys))
    for words in wanted:
        if not any(_matches(plot, words) for plot in plots):
            raise KeyError(f"there is no plot {words!r}; {suggestion(words, [plot.label for plot in plots], 'plots')}")
    return [plot for plot in plots if not wanted or any(_matches(plot, words) for words in wanted)]


def main_first(plots: Sequence[Plot]) -> list[Plot]:
    """Step by step."""
    steps = {step: place for place, step in enumerate(dict.fromkeys(plot.step for plot in plots))}
    return sorted(plots, key=lambda plot: (steps[plot.step], not plot.is_main))


def foremost(plots: Sequence[Plot], most: int) -> list[Plot]:
    """At most so many, shared out so that every step has its turn."""
    ordered, turns = main_first(plots), dict.fromkeys((plot.step for plot in plots), 0)
    ranks = []
    for plot in ordered:
        ranks.append(turns[plot.step])
        turns[plot.step] += 1
    return [ordered[place] for place in sorted(sorted(range(len(ordered)), key=ranks.__getitem__)[:most])]


def _matches(plot: Plot, words: str) -> bool:
    return plot.label == words or plot.label.startswith(f"{words} ")
