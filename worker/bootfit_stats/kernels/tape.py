"""The interpreter that evaluates every formula: a list of operations, each run over a block of lanes."""

import math
from decimal import Decimal
from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.jit import inlined, kernel, step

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
    # Vectorised, and a few times quicker than the maths library, at the price of the last digit or two.
    QUICK_EXP = auto()
    QUICK_LOG = auto()
    QUICK_COSH = auto()
    QUICK_POW = auto()


_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is then in the low bits
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # short, so that multiples of it are exact
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(14))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(1, 11))
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_SMALLEST_NORMAL = 2.0**-1022


@inlined
def _power_of_two(rounded: float) -> float:
    """2^k, from k + _ROUNDER."""
    return float(np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))


@inlined
def _quick_exp(x: float) -> float:
    """2^k exp(r), with |r| <= ln(2) / 2. The power comes in two halves, which overflow only when it should."""
    x = -750.0 if x < -750 else 750.0 if x > 750 else x
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    c, r2 = _EXP_SERIES, r * r
    r4 = r2 * r2
    tail = (c[10] + c[11] * r) + r2 * (c[12] + c[13] * r)
    tail = (c[6] + c[7] * r) + r2 * (c[8] + c[9] * r) + r4 * tail
    tail = (c[2] + c[3] * r) + r2 * (c[4] + c[5] * r) + r4 * tail
    half = 0.5 * k + _ROUNDER
    return (1 + (r + r2 * tail)) * _power_of_two(half) * _power_of_two(k - (half - _ROUNDER) + _ROUNDER)


@inlined
def _quick_log(x: float) -> float:
    """k ln(2) + 2 atanh((m - 1) / (m + 1)), for a normal, positive x = 2^k m with m near 1."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = float(np.int64(bits - (k << 52)).view(np.float64))
    s = (m - 1) / (m + 1)
    c, z = _ATANH_SERIES, s * s
    z2 = z * z
    tail = (c[4] + c[5] * z) + z2 * ((c[6] + c[7] * z) + z2 * (c[8] + c[9] * z))
    tail = (c[0] + c[1] * z) + z2 * ((c[2] + c[3] * z) + z2 * tail)
    twos = float(np.int32(k))
    return twos * _LN2_HIGH + (2 * s + (s * z * tail + twos * _LN2_LOW))


@step
def _operate_quickly(op: int, result: Floats, a: Floats, b: Floats, a_is_uniform: bool) -> None:
    if op == Op.QUICK_EXP or op == Op.QUICK_COSH:
        for i in range(len(result)):
            result[i] = _quick_exp(a[i])
        for i in range(len(result) if op == Op.QUICK_COSH else 0):
            result[i] = 0.5 * (result[i] + 1 / result[i])
        return
    unusual = False
    if a_is_uniform:
        result[:] = _quick_log(a[0])
        unusual = not _SMALLEST_NORMAL <= a[0] < math.inf
    else:
        for i in range(len(result)):
            result[i] = _quick_log(a[i])
            unusual |= not ((a[i] >= _SMALLEST_NORMAL) & (a[i] < math.inf))
    for i in range(len(result) if op == Op.QUICK_POW else 0):
        result[i] = _quick_exp(result[i] * b[i])
    for i in range(len(result) if unusual else 0):
        if not _SMALLEST_NORMAL <= a[i] < math.inf:
            result[i] = a[i] ** b[i] if op == Op.QUICK_POW else math.log(a[i])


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
                elif op >= Op.QUICK_EXP:
                    _operate_quickly(op, registers[to, :width], registers[a], registers[b], not code[a, 3] & BY_LANE)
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
