"""The inputs of a formula over a table's rows, and its calls of tabulated curves.

Where such a curve will be asked is known only by trying: a first evaluation records the places, and the curve is
then interpolated over them.
"""

from collections.abc import Sequence

import numpy as np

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

    def __bool__(self) -> bool:
        return bool(self._sites)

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
        return graph.choose(
            graph.apply(Op.AT_MOST, graph.apply(Op.ABS, z), ONE), value, inputs.exact(np.full(inputs.rows, np.nan))
        )

    def resolve(self, graph: Graph, root: int, inputs: Inputs) -> bool:
        """Interpolate the calls whose places show. False if there are none."""
        if not any(isinstance(site, _Recorder) for site in self._sites):
            return False
        estimates, program = self._judge.estimates, Program(graph, [root], inputs.nodes)
        lanes, numbers = inputs.values(estimates), inputs.numbers()
        errors = np.zeros(numbers.shape)
        errors[numbers != LACKING] = np.nan_to_num(self._judge.errors(numbers[numbers != LACKING]).error)
        program(lanes)
        for index, error in zip(inputs.uncertain, errors, strict=True):
            for sign in (-1, 1):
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

    def diagnose(self, inputs: Inputs, slopes: Floats, row: int, subject: str, findings: Findings) -> None:
        """`slopes` are the derivatives of that row's value by the uncertain inputs."""
        places = {inputs.nodes[index]: place for place, index in enumerate(inputs.uncertain)}
        for site, nodes in zip(self._sites, self._coefficients, strict=True):
            if isinstance(site, Interpolant) and site.rows[row] != LACKING:
                site.diagnose(row, slopes[[places[node] for node in nodes]], subject, findings)
