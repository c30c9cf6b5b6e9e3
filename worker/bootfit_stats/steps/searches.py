"""The searches for the minima of a step's many groups, as a round of work that comes before the rest of the job."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bootfit.schema.specs import CommonSpec
from bootfit_stats.fitting.start_values.best_fit import BestFit, best_fits_in, checkpoint_of
from bootfit_stats.stages import Output, Restart, Stage, texts_in
from bootfit_stats.steps.context import Context


class Searches:
    """It offers what `Prepared` does, but it ends in a restart, from a checkpoint with all of the step's minima.

    `search(group)` enters a group's minima in the context, at a `cost` in seconds. `groups` are those that are still
    to be searched. `later_seconds` is roughly what the step will take after this round.
    """

    def __init__(
        self,
        spec: CommonSpec,
        context: Context,
        search: Callable[[int], object],
        groups: Sequence[int],
        cost: float,
        later_seconds: float,
    ) -> None:
        self._spec = spec
        self._context = context
        self._search = search
        self._groups = groups
        self._known = context.best_fits
        self.checkpoint = checkpoint_of(self._known)
        self.stages = [Stage(f"searches of step {context.number_of(spec) + 1}", len(groups), cost)]
        self.setup_seconds = context.setup_seconds
        self.later_seconds = later_seconds

    @staticmethod
    def are_done(spec: CommonSpec, context: Context) -> bool:
        return _mark(spec) in context.best_fits

    @np.errstate(all="ignore")
    def compute(self, stage: str, first: int, count: int) -> Output:
        found = []
        for group in self._groups[first : first + count]:
            self._context.best_fits = {}
            with self._context.within(self._spec):
                self._search(group)
            found.append(checkpoint_of(self._context.best_fits))
        return found

    def finish(self, outputs: Mapping[str, Output]) -> Restart:
        known = self._known | {_mark(self._spec): BestFit(values=[], converged=True)}
        for text in texts_in(outputs, self.stages[0].name):
            known |= best_fits_in(text)
        return Restart(checkpoint_of(known))


class SearchFirst(Exception):
    """A step cannot be prepared until these searches are done."""

    def __init__(self, searches: Searches) -> None:
        self.searches = searches


def _mark(spec: CommonSpec) -> str:
    """The minima themselves will not do as a sign, since a group may have none."""
    return f"{getattr(spec, 'name', '')}`searched"
