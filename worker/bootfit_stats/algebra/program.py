"""Part of a graph, ready to be evaluated: tapes for the kernel, and between them the calls of other functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootfit_stats.algebra.failures import Failure, Fallible, Reason
from bootfit_stats.algebra.graph import Function, Graph, set_bits
from bootfit_stats.algebra.tapes import VARIES, Tape
from bootfit_stats.arrays import Floats, Indices
from bootfit_stats.kernels.instructions import BY_LANE, BY_SETTING, Op
from bootfit_stats.stopping import stop_if_unwanted

_NO_SETTINGS = np.empty(0)
_NO_CELLS = np.empty((0, 0, 0))
_KINDS = {0: Op.SETTING, BY_SETTING: Op.SETTING, BY_LANE: Op.LANE, BY_LANE | BY_SETTING: Op.CELL}


@dataclass(frozen=True, eq=False)
class _Batch:
    """Calls of one function that do not wait for each other. Their values become the inputs in `rows`."""

    function: Function
    nodes: list[int]
    varies: int
    arguments: Tape
    arity: int
    rows: slice
    searches: slice  # their place among the calls that can fail


class Program:
    """Computes `outputs` from two kinds of input: `lanes`, which come many at a time, and `settings`."""

    def __init__(
        self,
        graph: Graph,
        outputs: Sequence[int],
        lanes: Sequence[int],
        settings: Sequence[int] = (),
        *,
        quick: bool = False,
    ) -> None:
        self._graph = graph
        self._outputs = list(outputs)
        self._shape = len(lanes), len(settings)
        self._feed = {node: (Op.LANE, row) for row, node in enumerate(lanes)}
        self._feed |= {node: (Op.SETTING, row) for row, node in enumerate(settings)}
        self._row_counts = {Op.LANE: len(lanes), Op.SETTING: len(settings), Op.CELL: 0}
        self._searches: list[int] = []
        calls = sorted(self._calls().items(), key=lambda group: group[0][0])
        self._batches = [self._batch(function, nodes, varies, quick) for (_, varies, function, _), nodes in calls]
        self._tape = Tape(graph, outputs, self._feed, quick=quick)
        # Nanoseconds for one lane and one setting, roughly.
        self.cost = self._tape.cost + sum(
            batch.arguments.cost + batch.function.cost * len(batch.nodes)
            for batch in self._batches
            if batch.varies & BY_LANE
        )

    def __call__(self, lanes: Floats, settings: Floats = _NO_SETTINGS, *, start: Floats | None = None) -> Floats:
        """From lanes[input, lane] and settings[input], give [output, lane]."""
        return self.grid(lanes, settings[:, None], start=start)[:, 0]

    def grid(
        self, lanes: Floats, settings: Floats, out: Floats | None = None, *, start: Floats | None = None
    ) -> Floats:
        """From lanes[input, lane] and settings[input, setting], give [output, setting, lane].

        With a `start` from `solutions`, of one column or of one for each lane, each search begins there.
        """
        shape = len(self._outputs), settings.shape[1], lanes.shape[1]
        values = np.empty(shape) if out is None else out
        assert values.shape == shape, "the kernel does not check its bounds"
        self._tape.run(*self._inputs(lanes, settings, start, None), values)
        return values

    def compile(self) -> None:
        """Compile now. Left alone, a program does so once it has run for long enough."""
        for tape in (self._tape, *(batch.arguments for batch in self._batches)):
            tape.compile()

    def solutions(self, lanes: Floats, settings: Floats = _NO_SETTINGS) -> Floats:
        """The value of each solve(), argmax() and the like: [search, lane]."""
        return self._outcomes(lanes, settings, None)[0]

    def failures(self, lanes: Floats, settings: Floats = _NO_SETTINGS, *, start: Floats | None = None) -> list[Failure]:
        """For each output and lane that a search leaves without a value, the first such search."""
        reasons = self._outcomes(lanes, settings, start)[1]
        if not reasons.any():
            return []
        found = []
        for output, lane in np.argwhere(np.isnan(self(lanes, settings, start=start))).tolist():
            if failed := [search for search in self._searches_of[output] if reasons[search, lane]]:
                node = self._searches[failed[0]]
                function = self._graph.calls[node][0]
                assert isinstance(function, Fallible)
                reason = Reason(reasons[failed[0], lane])
                found.append(Failure(output, lane, function.name, self._graph.sources.get(node), reason))
        return found

    @cached_property
    def _searches_of(self) -> list[list[int]]:
        """The searches that each output rests on."""
        graph, numbers = self._graph, {node: number for number, node in enumerate(self._searches)}
        masks: dict[int, int] = {}
        for node in graph.ancestry(self._outputs):
            masks[node] = 1 << numbers[node] if node in numbers else 0
            for operand in graph.operands(node):
                masks[node] |= masks[operand]
        return [list(set_bits(masks[node])) for node in self._outputs]

    def _calls(self) -> dict[tuple[int, int, Function, int], list[int]]:
        """The calls, by how many others they wait for in turn, what they vary with, their function and arity."""
        graph = self._graph
        groups: dict[tuple[int, int, Function, int], list[int]] = {}
        states = {node: (0, VARIES[kind]) for node, (kind, _) in self._feed.items()}
        for node in graph.ancestry(self._outputs, lambda node: node not in self._feed) if graph.calls else ():
            level = varies = 0
            for operand in graph.operands(node):
                level, varies = max(level, states[operand][0]), varies | states[operand][1]
            if node in graph.calls:
                function, arguments = graph.calls[node]
                groups.setdefault((level, varies, function, len(arguments)), []).append(node)
                level, varies = level + 1, varies or BY_SETTING
            states[node] = level, varies
        return groups

    def _batch(self, function: Function, nodes: list[int], varies: int, quick: bool) -> _Batch:
        by_argument = list(zip(*(self._graph.calls[node][1] for node in nodes), strict=True))
        tape = Tape(self._graph, [node for same in by_argument for node in same], self._feed, quick=quick)
        kind, known = _KINDS[varies], len(self._searches)
        first = self._row_counts[kind]
        self._row_counts[kind] += len(nodes)
        self._feed |= {node: (kind, row) for row, node in enumerate(nodes, first)}
        self._searches += nodes if isinstance(function, Fallible) else ()
        rows, searches = slice(first, first + len(nodes)), slice(known, len(self._searches))
        return _Batch(function, nodes, varies, tape, len(by_argument), rows, searches)

    def _outcomes(self, lanes: Floats, settings: Floats, start: Floats | None) -> tuple[Floats, Indices]:
        shape = len(self._searches), lanes.shape[1]
        outcomes = np.empty(shape), np.zeros(shape, dtype=np.intp)
        if self._searches:
            self._inputs(lanes, settings[:, None], start, outcomes)
        return outcomes

    def _inputs(
        self, lanes: Floats, settings: Floats, start: Floats | None, outcomes: tuple[Floats, Indices] | None
    ) -> tuple[Floats, Floats, Floats]:
        """The lanes, settings and cells of the last tape: what was given, and the values of the calls."""
        assert (len(lanes), len(settings)) == self._shape, "the kernel does not check its bounds"
        stop_if_unwanted()
        if not self._batches:
            return np.ascontiguousarray(lanes), np.ascontiguousarray(settings), _NO_CELLS
        counts, setting_count, lane_count = self._row_counts, settings.shape[1], lanes.shape[1]
        pools = {
            Op.LANE: np.empty((counts[Op.LANE], 1, lane_count)),
            Op.SETTING: np.empty((counts[Op.SETTING], setting_count, 1)),
            Op.CELL: np.empty((counts[Op.CELL], setting_count, lane_count)),
        }
        inputs = pools[Op.LANE][:, 0], pools[Op.SETTING][:, :, 0], pools[Op.CELL]
        inputs[0][: len(lanes)], inputs[1][: len(settings)] = lanes, settings
        for batch in self._batches if setting_count and lane_count else ():
            target = pools[_KINDS[batch.varies]][batch.rows]
            shape = target.shape if batch.varies else (len(target), 1, 1)
            arguments = np.empty((batch.arity * shape[0], *shape[1:]))
            batch.arguments.run(*inputs, arguments)
            flat = arguments.reshape(batch.arity, -1)
            with np.errstate(all="ignore"):
                if not isinstance(batch.function, Fallible):
                    target[:] = batch.function(flat).reshape(shape)
                    continue
                near = None
                if start is not None and batch.varies & BY_LANE:
                    near = np.broadcast_to(start[batch.searches, None], shape).ravel()
                values, reasons = batch.function.attempt(flat, near)
            target[:] = values.reshape(shape)
            if outcomes:
                outcomes[0][batch.searches], outcomes[1][batch.searches] = target[:, 0], reasons.reshape(shape)[:, 0]
        return inputs
