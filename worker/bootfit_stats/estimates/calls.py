"""The inputs of a formula over a table's rows, and its calls of tabulated curves.

Where such a curve will be asked is known only by trying: a first evaluation records the places, and the curve is
then interpolated over them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bootfit.schema.formula import BINDERS, OVER_ROWS, Bound, Call, Name, Node, Operation, walk
from bootfit_stats.algebra.graph import ONE, ZERO, Function, Graph
from bootfit_stats.algebra.program import Program
from bootfit_stats.arrays import Flags, Floats, Indices
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.estimates.curves import Interpolant, TabulatedCurve
from bootfit_stats.estimates.errors import Judge
from bootfit_stats.estimates.responses import Estimates
from bootfit_stats.estimates.table import LACKING
from bootfit_stats.kernels.tape import Op

_ERRORS_AROUND = 7.0  # how far a replica may move what a call's place depends on
_MARGIN = 0.01  # of a range, on each side
_TOO_WIDE = "a reweighted curve is not finite, or changes too sharply, between {:.5g} and {:.5g}"


class Inputs:
    """The inputs of a graph. Each has a value for every row: an exact one, or that of an estimate."""

    def __init__(self, graph: Graph, rows: int) -> None:
        self._graph = graph
        self.rows = rows
        self.nodes: list[int] = []
        self._given: dict[int, Floats | Indices] = {}

    def exact(self, values: Floats) -> int:
        return self._node(np.asarray(values, dtype=np.float64))

    def estimate(self, numbers: Indices) -> int:
        return self._node(np.asarray(numbers, dtype=np.intp))

    @property
    def uncertain(self) -> Indices:
        """The places of the estimates among the inputs."""
        return np.flatnonzero([given.dtype == np.intp for given in self._given.values()])

    def numbers(self) -> Indices:
        """[uncertain input, row]"""
        found = [given for given in self._given.values() if given.dtype == np.intp]
        return np.array(found, dtype=np.intp).reshape(len(found), self.rows)

    def values(self, estimates: Estimates) -> Floats:
        """[input, row]; NaN for what is lacking."""
        values = np.array(list(self._given.values()), dtype=np.float64).reshape(len(self._given), self.rows)
        numbers = self.numbers()
        own = np.full(numbers.shape, np.nan)
        own[numbers != LACKING] = estimates.values(numbers[numbers != LACKING])
        values[self.uncertain] = own
        return values

    def exchange(self, node: int, numbers: Indices) -> None:
        """Put other estimates, of the same values, in the place of an input's."""
        self._given[node] = numbers

    def _node(self, given: Floats | Indices) -> int:
        node = self._graph.input((given.dtype.kind, given.tobytes()))
        if node not in self._given:
            self._given[node] = given
            self.nodes.append(node)
        return node


class _Recorder(Function):
    """Stands in for a curve, and notes between which places each row calls it."""

    def __init__(self, curve: TabulatedCurve, rows: Indices) -> None:
        self.curve = curve
        self.rows = rows
        self.low, self.high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)

    def __call__(self, arguments: Floats) -> Floats:
        places, rows = arguments[:, np.isfinite(arguments).all(axis=0)]
        np.minimum.at(self.low, rows.astype(np.intp), places)
        np.maximum.at(self.high, rows.astype(np.intp), places)
        return np.full(arguments.shape[1], np.nan)

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        return ZERO if index else node


class TabulatedCalls:
    """A formula's graph is built again for each round of calls whose places have become known."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._sites: list[_Recorder | Interpolant] = []
        self._coefficients: list[list[int]] = []
        self._next = 0

    def begin(self) -> None:
        self._next, self._coefficients = 0, []

    @property
    def lacking(self) -> Flags | bool:
        """The rows that call a curve which does not exist."""
        return np.any([site.rows == LACKING for site in self._sites], axis=0) if self._sites else False

    def node(self, graph: Graph, inputs: Inputs, curve: TabulatedCurve, rows: Indices, place: int) -> int:
        if self._next == len(self._sites):
            self._sites.append(_Recorder(curve, rows))
        site, self._next = self._sites[self._next], self._next + 1
        if isinstance(site, _Recorder):
            self._coefficients.append([])
            return graph.call(site, [place, inputs.exact(np.arange(inputs.rows, dtype=np.float64))])
        self._coefficients.append(coefficients := [inputs.estimate(numbers) for numbers in site.coefficients])
        if site.order == 1:
            return coefficients[0]
        reach = np.where(site.reach > 0, site.reach, 1.0)
        z = graph.apply(Op.DIV, graph.apply(Op.SUB, place, inputs.exact(site.centre)), inputs.exact(reach))
        twice, ahead, further = graph.apply(Op.ADD, z, z), ZERO, ZERO
        for coefficient in coefficients[:0:-1]:  # Clenshaw's recurrence
            ahead, further = (
                graph.apply(Op.ADD, graph.apply(Op.MUL, twice, ahead), graph.apply(Op.SUB, coefficient, further)),
                ahead,
            )
        value = graph.apply(Op.ADD, graph.apply(Op.MUL, z, ahead), graph.apply(Op.SUB, coefficients[0], further))
        nan_outside = graph.apply(Op.NIL, graph.apply(Op.SQRT, graph.apply(Op.SUB, ONE, graph.apply(Op.MUL, z, z))))
        return graph.apply(Op.ADD, value, nan_outside)

    def resolve(self, graph: Graph, root: int, inputs: Inputs) -> bool:
        """Interpolate the calls whose places show. False if there are none."""
        if not any(isinstance(site, _Recorder) for site in self._sites):
            return False
        estimates, program = self._judge.estimates, Program(graph, [root], inputs.nodes)
        lanes, numbers = inputs.values(estimates), inputs.numbers()
        program(lanes)
        if numbers.size:
            errors = np.zeros(numbers.shape)
            errors[numbers != LACKING] = np.nan_to_num(self._judge.errors(numbers[numbers != LACKING]).error)
            for index, error in zip(inputs.uncertain, errors, strict=True):
                for sign in (-1, 1) if error.any() else ():
                    moved = lanes.copy()
                    moved[index] += sign * _ERRORS_AROUND * error
                    program(moved)
        found = False
        for number, site in enumerate(self._sites):
            if isinstance(site, _Recorder) and (site.low <= site.high).any():
                margin = _MARGIN * (site.high - site.low)
                self._sites[number] = Interpolant(
                    site.curve, site.rows, site.low - margin, site.high + margin, estimates
                )
                found = True
        return found

    def respond(self, inputs: Inputs, slopes: Floats) -> None:
        """Give the coefficients their responses, now that the formula's slopes[uncertain input, row] are known."""
        places = {inputs.nodes[index]: place for place, index in enumerate(inputs.uncertain)}
        for site, nodes in zip(self._sites, self._coefficients, strict=True):
            if isinstance(site, Interpolant):
                found = site.with_responses(slopes[[places[node] for node in nodes]])
                for node, numbers in zip(nodes, found, strict=True):
                    inputs.exchange(node, numbers)

    def failures(self) -> dict[int, str]:
        return {
            row: _TOO_WIDE.format(site.centre[row] - site.reach[row], site.centre[row] + site.reach[row])
            for site in self.interpolants
            for row in site.too_wide
        }

    def diagnose(self, row: int, subject: str, findings: Findings) -> None:
        for site in self.interpolants:
            site.diagnose(row, subject, findings)

    @property
    def interpolants(self) -> list[Interpolant]:
        return [site for site in self._sites if isinstance(site, Interpolant)]


def with_places_named(root: Node, is_tabulated: Callable[[Node], bool]) -> tuple[Node, dict[Name, Node]]:
    """The tree with names for the places of its tabulated calls, and for the ends of ranges that rest on such calls.

    Each is computed first, so that its own error tells how far around it the curve is needed.
    """
    named: dict[Node, Name] = {}
    done: dict[int, Node] = {}

    def place(node: Node) -> Node:
        if not isinstance(node, Operation | Call) or has_free_variable(node):
            return rewritten(node)
        return named.setdefault(node, Name(f"`{len(named)}"))

    def rewritten(node: Node) -> Node:
        if not isinstance(node, Operation | Call) or not any(map(is_tabulated, walk(node))):
            return node
        operator = node.operator if isinstance(node, Operation) else ""
        if operator in OVER_ROWS and not has_free_variable(node):
            return node  # its term is a formula of its own
        if id(node) not in done:
            done[id(node)] = replace(
                node,
                operands=tuple(
                    place(one)
                    if is_tabulated(node) or (operator in BINDERS and index > 1 and any(map(is_tabulated, walk(one))))
                    else rewritten(one)
                    for index, one in enumerate(node.operands)
                ),
            )
        return done[id(node)]

    return rewritten(root), {name: node for node, name in named.items()}


def has_free_variable(root: Node) -> bool:
    """Whether it uses the variable of a solve() or the like that stands around it."""
    nodes = list(walk(root))
    own = {node.operands[1] for node in nodes if isinstance(node, Operation) and node.operator in BINDERS}
    return any(isinstance(node, Bound) and node not in own for node in nodes)
