"""The interpreter that evaluates every formula: a list of operations, each run over a block of lanes."""

import math
from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import kernel, step

BLOCK = 128
BY_LANE, BY_SETTING = 1, 2  # the bits that say what an instruction's value varies with


class Op(IntEnum):
    CONSTANT = auto()
    LANE = auto()
    SETTING = auto()
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    NEG = auto()
    CHAIN = auto()  # a product in which zero wins over infinity, as the chain rule needs at x = 0 in x^w
    POW = auto()
    SQRT = auto()
    ABS = auto()
    SIGN = auto()
    EXP = auto()
    LOG = auto()
    LOG10 = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    ERF = auto()
    ERFC = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()


@step
def _scalar(op: int, a: float, b: float) -> float:
    """The operations that gain nothing from a loop of their own."""
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.COSH:
        return math.cosh(a)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else a
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.AT_MOST:
        return 1.0 if a <= b else 0.0
    if op == Op.EQUAL:
        return 1.0 if a == b else 0.0
    if op == Op.LOG10:
        return math.log10(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.ASINH:
        return math.asinh(a)
    if op == Op.ACOSH:
        return math.acosh(a)
    if op == Op.ATANH:
        return math.atanh(a)
    return math.erf(a) if op == Op.ERF else math.erfc(a)


@step
def _operate(op: int, registers: Floats, to: int, a: int, b: int, width: int) -> None:
    if op == Op.MUL:
        for i in range(width):
            registers[to, i] = registers[a, i] * registers[b, i]
    elif op == Op.ADD:
        for i in range(width):
            registers[to, i] = registers[a, i] + registers[b, i]
    elif op == Op.SUB:
        for i in range(width):
            registers[to, i] = registers[a, i] - registers[b, i]
    elif op == Op.DIV:
        for i in range(width):
            registers[to, i] = registers[a, i] / registers[b, i]
    elif op == Op.CHAIN:
        for i in range(width):
            left, right = registers[a, i], registers[b, i]
            registers[to, i] = 0.0 if (left == 0) | (right == 0) else left * right
    elif op == Op.NEG:
        for i in range(width):
            registers[to, i] = -registers[a, i]
    elif op == Op.EXP:
        for i in range(width):
            registers[to, i] = math.exp(registers[a, i])
    elif op == Op.LOG:
        for i in range(width):
            registers[to, i] = math.log(registers[a, i])
    elif op == Op.POW:
        for i in range(width):
            registers[to, i] = registers[a, i] ** registers[b, i]
    elif op == Op.SQRT:
        for i in range(width):
            registers[to, i] = math.sqrt(registers[a, i])
    elif op == Op.ABS:
        for i in range(width):
            registers[to, i] = abs(registers[a, i])
    else:
        for i in range(width):
            registers[to, i] = _scalar(op, registers[a, i], registers[b, i])


@kernel("f8[:, :, ::1](u4[:, ::1], f8[::1], u4[::1], f8[:, ::1], f8[:, ::1])")
def run_tape(
    code: NDArray[np.uint32], constants: Floats, outputs: NDArray[np.uint32], lanes: Floats, settings: Floats
) -> Floats:
    """Evaluate at every pair of a column of `settings` and a column of `lanes`: [output, setting, lane].

    Instruction i is (operation, operand, operand, what it varies with), and writes register i.
    """
    count = lanes.shape[1]
    values = np.empty((len(outputs), settings.shape[1], count))
    registers = np.empty((len(code), BLOCK))
    for first in range(0, count, BLOCK):
        width = min(BLOCK, count - first)
        for setting in range(settings.shape[1]):
            for to in range(len(code)):
                op, a, b, varies = code[to, 0], code[to, 1], code[to, 2], code[to, 3]
                if setting and not varies & BY_SETTING:
                    continue
                if op == Op.LANE:
                    source = lanes[a, first : first + width]
                    for i in range(width):
                        registers[to, i] = source[i]
                elif varies & BY_LANE:
                    _operate(op, registers, to, a, b, width)
                else:
                    if op == Op.CONSTANT:
                        uniform = constants[to]
                    elif op == Op.SETTING:
                        uniform = settings[a, setting]
                    else:
                        _operate(op, registers, to, a, b, 1)
                        uniform = registers[to, 0]
                    for i in range(width):
                        registers[to, i] = uniform
            for output in range(len(outputs)):
                register, target = outputs[output], values[output, setting, first : first + width]
                for i in range(width):
                    target[i] = registers[register, i]
    return values
