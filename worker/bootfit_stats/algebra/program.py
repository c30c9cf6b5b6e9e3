"""Part of a graph, flattened to a tape for the kernel."""

from collections.abc import Sequence

import numpy as np

from bootfit_stats.algebra.graph import Graph
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.tape import BY_LANE, BY_SETTING, Op, run_tape
from bootfit_stats.stopping import stop_if_unwanted

_NO_SETTINGS = np.empty(0)
_QUICK = {Op.EXP: Op.QUICK_EXP, Op.LOG: Op.QUICK_LOG, Op.COSH: Op.QUICK_COSH, Op.POW: Op.QUICK_POW}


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
        nodes = graph.ancestry(outputs)
        register = {node: index for index, node in enumerate(nodes)}
        fed = {node: (Op.LANE, row, 0, BY_LANE) for row, node in enumerate(lanes)}
        fed |= {node: (Op.SETTING, row, 0, BY_SETTING) for row, node in enumerate(settings)}
        code: list[tuple[int, int, int, int]] = []
        for node in nodes:
            op, a, b = graph.entries[node]
            if op == Op.LANE:
                code.append(fed[node])
            elif op == Op.CONSTANT:
                code.append((op, 0, 0, 0))
            else:
                varies = code[register[a]][3] | code[register[b]][3]
                code.append(
                    (_QUICK.get(op, op) if quick and varies & BY_LANE else op, register[a], register[b], varies)
                )
        self._code = np.array(code, dtype=np.uint32).reshape(-1, 4)
        self._constants = np.array([graph.constants.get(node, 0.0) for node in nodes])
        self._outputs = np.array([register[node] for node in outputs], dtype=np.uint32)
        self._shape = len(lanes), len(settings)
        # Nanoseconds for one lane and one setting, roughly: a call to the maths library costs far more than a sum.
        self.cost = sum(
            3.0 if op >= Op.QUICK_EXP else 12.0 if op >= Op.POW else 0.4
            for op, _, _, varies in code
            if varies & BY_LANE
        )

    def __call__(self, lanes: Floats, settings: Floats = _NO_SETTINGS) -> Floats:
        """From lanes[input, lane] and settings[input], give [output, lane]."""
        return self.grid(lanes, settings[:, None])[:, 0]

    def grid(self, lanes: Floats, settings: Floats) -> Floats:
        """From lanes[input, lane] and settings[input, setting], give [output, setting, lane]."""
        assert (len(lanes), len(settings)) == self._shape, "the kernel does not check its bounds"
        stop_if_unwanted()
        lanes, settings = np.ascontiguousarray(lanes), np.ascontiguousarray(settings)
        return run_tape(self._code, self._constants, self._outputs, lanes, settings)
