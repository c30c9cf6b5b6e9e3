"""Part of a graph as a list of instructions for the kernel."""

import math
import threading
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.algebra.graph import Graph
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.arithmetic import VECTOR
from bootfit_stats.kernels.compiler import CompiledTape, compile_seconds
from bootfit_stats.kernels.instructions import BINARY, BY_LANE, BY_SETTING, Instruction, Op
from bootfit_stats.kernels.tape import run_tape

Feed = Mapping[int, tuple[Op, int]]  # for a node that comes from outside: LANE, SETTING or CELL, and its row

VARIES = {Op.CONSTANT: 0, Op.LANE: BY_LANE, Op.SETTING: BY_SETTING, Op.CELL: BY_LANE | BY_SETTING}
_QUICK = {
    Op.EXP: Op.QUICK_EXP,
    Op.EXPM1: Op.QUICK_EXPM1,
    Op.LOG: Op.QUICK_LOG,
    Op.SIN: Op.QUICK_SIN,
    Op.COS: Op.QUICK_COS,
}
_HUGE = 1e300
_LOSS_PER_INSTRUCTION = 0.08e-9  # seconds by which the interpreter is slower, for one lane
_LANES_FOR_A_DISPATCH = 40  # finding an instruction's loop takes as long as this many lanes of it
_WORTH_A_LOOK = 1e-4  # seconds lost, before the cache is asked
_LONGEST_COMPILED = 4000  # instructions; beyond, a job could not be stopped for seconds
_MOST_CACHED = 64

_cache: dict[bytes, CompiledTape] = {}  # the most recently used is last
_cache_lock = threading.Lock()


class Tape:
    def __init__(self, graph: Graph, outputs: Sequence[int], feed: Feed, *, quick: bool) -> None:
        writer = _Writer(graph, outputs, feed, quick)
        self._instructions = writer.instructions
        self._constants = np.array(writer.constants, dtype=np.float64)
        self._has_settings = any(one.varies & BY_SETTING for one in self._instructions)
        self._code, self._register_count = _with_registers(self._instructions, self._has_settings)
        self._compiled: CompiledTape | None = None
        self._seconds_lost, self._seconds_to_compile = 0.0, math.inf
        each_time = BY_SETTING if self._has_settings else BY_LANE
        self._loss = _LOSS_PER_INSTRUCTION * sum(bool(one.varies & each_time) for one in self._instructions)
        # Nanoseconds for one lane and one setting, roughly: a call to the maths library costs far more than a sum.
        self.cost = sum(
            10.0 if op >= Op.POW else 0.8 if op >= Op.QUICK_EXP else 0.15
            for op, _, _, varies in self._instructions
            if varies & BY_LANE
        )

    def run(self, lanes: Floats, settings: Floats, cells: Floats, values: Floats) -> None:
        """Fill values[output, setting, lane]."""
        if values.shape[1] > 1 and not self._has_settings:
            self.run(lanes, settings, cells, first := np.empty((len(values), 1, values.shape[2])))
            values[:] = first
        elif values.shape[2] >= VECTOR and (compiled := self._compiled or self._compiled_if_worthwhile(values)):
            compiled.run(self._constants, lanes, settings, cells, values)
        else:
            run_tape(self._code, self._constants, self._register_count, lanes, settings, cells, values)

    def compile(self) -> CompiledTape:
        """Tapes that differ in their constants alone share their code."""
        key = self._code.tobytes()
        with _cache_lock:
            compiled = _cache.pop(key, None) or CompiledTape(self._instructions)
            _cache[key] = self._compiled = compiled
            if len(_cache) > _MOST_CACHED:
                del _cache[next(iter(_cache))]
        return compiled

    def _compiled_if_worthwhile(self, values: Floats) -> CompiledTape | None:
        """Compile once the interpreter has lost as much time as that takes. The bits are the same either way."""
        is_new = self._seconds_lost < _WORTH_A_LOOK
        self._seconds_lost += self._loss * values.shape[1] * (values.shape[2] + _LANES_FOR_A_DISPATCH)
        if self._seconds_lost < _WORTH_A_LOOK or len(self._instructions) > _LONGEST_COMPILED:
            return None
        if is_new:
            self._seconds_to_compile = 0.0 if self._code.tobytes() in _cache else compile_seconds(self._instructions)
        return self.compile() if self._seconds_lost >= self._seconds_to_compile else None


class _Writer:
    """Writes instructions whose operands are earlier instructions. An input is fetched when it is first needed."""

    def __init__(self, graph: Graph, outputs: Sequence[int], feed: Feed, quick: bool) -> None:
        self.instructions: list[Instruction] = []
        self.constants: list[float] = []
        self._graph = graph
        self._feed = feed
        self._quick = quick
        self._written: dict[tuple[int, int, int], int] = {}
        self._places: dict[int, int] = {}
        self._numbers: dict[float, int] = {}
        rows: dict[int, list[int]] = {}
        for row, node in enumerate(outputs):
            rows.setdefault(node, []).append(row)
        inner = graph.ancestry(rows, lambda node: node not in feed and node not in graph.constants)
        for node in (*inner, *(node for node in rows if node in feed or node in graph.constants)):
            place = self._place(node)
            for row in rows.get(node, ()):
                self.instructions.append(Instruction(Op.STORE, place, row, self.instructions[place].varies))

    def _place(self, node: int) -> int:
        place = self._places.get(node)
        if place is None:
            op, a, b = self._graph.entries[node]
            if op == Op.CONSTANT:
                place = self._number(self._graph.constants[node])
            elif op <= Op.CALL:
                kind, row = self._feed[node]
                place = self._append(Instruction(kind, row, 0, VARIES[kind]))
            else:
                left = self._place(a)
                place = self._operation(op, left, self._place(b) if op in BINARY else left)
            self._places[node] = place
        return place

    def _operation(self, op: Op, a: int, b: int) -> int:
        varies = self.instructions[a].varies | self.instructions[b].varies
        if op >= Op.POW and self._quick and varies & BY_LANE:
            if op == Op.POW:
                return self._power(a, b)
            if op in (Op.SINH, Op.COSH, Op.TANH):
                return self._hyperbolic(op, a)
            op = _QUICK.get(op, op)
        if (op, a, b) not in self._written:
            self._written[op, a, b] = self._append(Instruction(op, a, b, varies))
        return self._written[op, a, b]

    def _unary(self, op: Op, a: int) -> int:
        return self._operation(op, a, a)

    def _power(self, a: int, b: int) -> int:
        exponent = self._operation(Op.CHAIN, self._unary(Op.LOG, self._unary(Op.ABS, a)), b)
        return self._operation(Op.MUL, self._unary(Op.EXP, exponent), self._operation(Op.POWER_SIGN, a, b))

    def _hyperbolic(self, op: Op, x: int) -> int:
        """All three from exp(|x|) - 1, so that a function and its derivative share it."""
        apply, one = self._operation, self._number(1.0)
        rise = self._unary(Op.EXPM1, self._unary(Op.ABS, x))
        fall = apply(Op.DIV, one, apply(Op.ADD, rise, one))
        if op == Op.COSH:
            return apply(Op.MUL, apply(Op.ADD, apply(Op.ADD, rise, one), fall), self._number(0.5))
        finite_rise = apply(Op.MIN, rise, self._number(_HUGE))
        drop = apply(Op.MUL, finite_rise, fall)  # 1 - exp(-|x|)
        if op == Op.SINH:
            size = apply(Op.MUL, apply(Op.ADD, rise, drop), self._number(0.5))
        else:
            size = apply(Op.DIV, apply(Op.ADD, finite_rise, drop), apply(Op.ADD, apply(Op.ADD, finite_rise, one), fall))
        return apply(Op.MUL, self._unary(Op.SIGN, x), size)

    def _number(self, value: float) -> int:
        if value not in self._numbers:
            self._numbers[value] = self._append(Instruction(Op.CONSTANT, len(self.constants), 0, 0))
            self.constants.append(value)
        return self._numbers[value]

    def _append(self, instruction: Instruction) -> int:
        self.instructions.append(instruction)
        return len(self.instructions) - 1


def _with_registers(instructions: Sequence[Instruction], has_settings: bool) -> tuple[NDArray[np.uint32], int]:
    """The kernel's code, in which a register is used again once its value is done with; and their number."""
    last_use = {}
    lasting = set()  # computed for the first setting alone, and read for all of them
    every_setting = BY_SETTING if has_settings else 0
    for index, (op, a, b, varies) in enumerate(instructions):
        for operand in (a, b) if op > Op.STORE else (a,) if op == Op.STORE else ():
            last_use[operand] = index
            if (every_setting if op == Op.STORE else varies) & ~instructions[operand].varies & BY_SETTING:
                lasting.add(operand)
    code: list[int] = []
    free: list[int] = []
    registers = [0] * len(instructions)
    count = 0
    for index, (op, a, b, varies) in enumerate(instructions):
        for operand in {a, b} if op > Op.STORE else (a,) if op == Op.STORE else ():
            if last_use[operand] == index and operand not in lasting:
                free.append(registers[operand])
        if op == Op.STORE:
            code += op, b, registers[a], 0, every_setting
            continue
        if free and index not in lasting:
            registers[index] = free.pop()
        else:
            registers[index], count = count, count + 1
        code += (
            (op, registers[index], registers[a], registers[b], varies)
            if op > Op.STORE
            else (op, registers[index], a, 0, varies)
        )
    return np.array(code, dtype=np.uint32).reshape(-1, 5), count
