"""What fits and selections share as steps: a row for each group, and stages whose items are those of all groups."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from bootfit.schema.limits import OverQuota
from bootfit.schema.refusal import Refused
from bootfit.schema.results import Observation
from bootfit.schema.specs import PointsSpec
from bootfit_stats.arrays import Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.table import LACKING
from bootfit_stats.fitting.solvers.refits import refit_cost
from bootfit_stats.fitting.start_values.strategy import search_cost
from bootfit_stats.steps.context import FIT_SETUP_SECONDS, Context, Reading
from bootfit_stats.steps.cut_points import cut_points
from bootfit_stats.steps.fit_records import diagnose_points
from bootfit_stats.steps.observations import Observations
from bootfit_stats.steps.part_data import raw_readings
from bootfit_stats.steps.quotas import check_central_work
from bootfit_stats.steps.regression import Regression
from bootfit_stats.steps.searches import Searches, SearchFirst
from bootfit_stats.steps.step import SoleStep

PointsT = TypeVar("PointsT", bound=PointsSpec)
T = TypeVar("T")

_FEWEST_SHARED = 4  # groups
_WORTH_SHARING = 0.4  # seconds


class GroupedStep(SoleStep[PointsT]):
    """`own_findings` has those of each group."""

    @staticmethod
    def readings(spec: PointsT, context: Context) -> list[Reading]:
        return raw_readings(spec, context)

    def __init__(self, spec: PointsT, context: Context) -> None:
        super().__init__(spec, context)
        self.observations = Observations(spec, context)
        self.keys = self.observations.keys
        self.own_findings = [Findings() for _ in range(len(self.keys))]
        diagnose_points(self.observations, context, self.findings)

    def share_searches(self, regressions: Callable[[int], list[Regression]]) -> None:
        """Raises `SearchFirst` if the groups' searches are worth a round of their own, going by the first's cost."""
        context, groups = self.context, len(self.keys)
        if groups < _FEWEST_SHARED or not context.shares_searches or Searches.are_done(self.spec, context):
            return

        def attempt(group: int) -> list[Regression]:
            try:
                return regressions(group)
            except OverQuota:
                raise
            except Refused:  # which is said when the step is prepared again
                return []

        untried = iter(range(groups))
        first, rest = next(filter(None, map(attempt, untried)), []), list(untried)
        cost = 1e-9 * sum(search_cost(one.fitted.problem) for one in first)
        if rest and groups * cost > max(_WORTH_SHARING, 4 * context.setup_seconds):
            methods = getattr(context.spec, "bootstrap", None), getattr(self.spec, "simulate", None)
            replicas = sum(method.replicas for method in methods if method)
            later = groups * sum(2 * FIT_SETUP_SECONDS + 1e-9 * replicas * refit_cost(one.fitted) for one in first)
            check_central_work(context.central_seconds + groups * cost, "group_by", context.limits)
            raise SearchFirst(Searches(self.spec, context, attempt, rest, cost, later))

    def for_each_group(self, make: Callable[[int], T]) -> dict[int, T]:
        """A group that cannot be fitted is said to be so, and the others go on. If none can, the step is refused."""
        made, refusals = {}, []
        for group in range(len(self.keys)):
            try:
                made[group] = make(group)
            except OverQuota:
                raise
            except Refused as error:
                refusals.append((self.keys.place(group), error))
        for place, refusal in refusals:
            if not made:
                raise Refused(f"at {place}, {refusal.message}", refusal.field) if place else refusal
            advice = "That row has no quantities, and later steps pass over it."
            self.findings.add(
                "undefined", f"there is no fit at {place}, since {refusal.message.splitlines()[0]}", advice
            )
        return made

    def checkpoint_key(self, group: int) -> str:
        return f"{self.name}`{group}`"

    def columns(self, by_group: Mapping[int, Mapping[str, int]]) -> dict[str, Indices]:
        """From each group's estimates by name to the quantities of a table."""
        columns: dict[str, Indices] = {}
        for group, own in by_group.items():
            for name, number in own.items():
                if name not in columns:
                    columns[name] = np.full(len(self.keys), LACKING)
                columns[name][group] = number
        return columns

    def cut_by_group(self) -> list[list[Observation]]:
        found: dict[str, list[Observation]] = {}
        for key, observation in cut_points(self.spec, self.context):
            found.setdefault(repr(key), []).append(observation)
        return [found.get(repr(self.keys.key(group)), []) for group in range(len(self.keys))]

    def gather_findings(self) -> None:
        for group, findings in enumerate(self.own_findings):
            place = self.keys.place(group)
            self.findings.include(findings, f"at {place}" if place else "")


def ranges_in(sizes: Sequence[int], first: int, count: int) -> Iterator[tuple[int, int, int]]:
    """A range of items of several lists end to end, as (list, first, count) in each list that it meets."""
    start = 0
    for index, size in enumerate(sizes):
        low, high = max(first, start), min(first + count, start + size)
        if low < high:
            yield index, low - start, high - low
        start += size
