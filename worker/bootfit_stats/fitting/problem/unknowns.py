"""All that a solver varies: the model's parameters, then the true x of each uncertain variable at each point."""

from dataclasses import replace

import numpy as np

from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.fitting.problem.model import Model
from bootfit_stats.fitting.problem.points import Points
from bootfit_stats.fitting.problem.terms import terms_of
from bootfit_stats.kernels.least_squares import spread_slopes


class Unknowns:
    """Each datum after the points observes one unknown directly: an x its true value, and a prior its parameter.

    `owners` has the unknown that each symbol of `terms` stands for at each point, and `inputs` are those of `terms`.
    """

    def __init__(self, model: Model, points: Points, inputs: Floats) -> None:
        symbols = replace(model.symbols, uncertain=tuple(points.sigma_x), separable=points.likelihood == "gaussian")
        self.terms = terms = terms_of(model.formula.root, symbols)
        self.named = len(model.names)
        true_x = self.named + np.arange(len(points.sigma_x) * len(points))
        self.count = self.named + len(true_x)
        stems = terms.symbols[: len(symbols.free)]
        self.owners = np.ascontiguousarray(np.hstack([model.owners(inputs, stems), true_x.reshape(-1, len(points)).T]))
        self.observed = np.concatenate([true_x, np.array(list(model.priors), dtype=np.intp)])

        uncertain = {name: errors > 0 for name, errors in points.sigma_x.items()}
        exact = [np.where(uncertain[name], 0.0, x) if name in uncertain else x for name, x in points.x.items()]
        self.inputs = np.array([*exact, *uncertain.values()], dtype=np.float64)
        self.lower = np.concatenate([model.lower, np.full(len(true_x), -np.inf)])
        self.upper = np.concatenate([model.upper, np.full(len(true_x), np.inf)])
        is_linear = np.zeros(self.count, dtype=np.bool_)
        is_linear[self.owners[:, : terms.linear]] = True
        self.linear, self.nonlinear = np.flatnonzero(is_linear), np.flatnonzero(~is_linear)
        # The sets of unknowns of which each acts on few points: those of each `per` column, and the true x.
        self.families = [
            np.concatenate([model.indices_of[stem] for stem, own in model.column_of.items() if own == column])
            for column in model.columns
        ] + ([true_x] if len(true_x) else [])

    def terms_at(self, solution: Floats) -> Floats:
        """[term, point]"""
        return self.terms.by_point(self.inputs, self.owners, solution)

    def summed(self, terms: Floats, solution: Floats) -> tuple[Floats, Floats]:
        """The model of every datum, and its derivatives at the points: [symbol, point]."""
        model, slopes = self.terms.summed(terms, self.owners, solution)
        return np.concatenate([model, solution[self.observed]]), slopes

    def jacobian(self, slopes: Floats, slots: Indices | None = None) -> Floats:
        """[unknown, datum]; or with a slot for each unknown, which only those with no common datum share, by slot."""
        slots, width = (np.arange(self.count), self.count) if slots is None else (slots, slots.max() + 1)
        return spread_slopes(slopes, self.owners, self.observed, slots, width)
