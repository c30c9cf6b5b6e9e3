"""The interpreter that evaluates every formula: a list of operations, each run over a block of lanes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.arithmetic import DOUBLE, INTEGER, VECTOR, Arithmetic
from bootfit_stats.kernels.instructions import BY_LANE, BY_SETTING, Op
from bootfit_stats.kernels.jit import kernel

__all__ = ["BY_LANE", "BY_SETTING", "Op", "run_tape"]

BLOCK = 128  # a whole number of vectors


def _emit_operation(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    op, array, *rows, width = arguments
    registers = context.make_array(signature.args[1])(context, builder, array).data
    to, a, b = (builder.gep(registers, [builder.mul(row, INTEGER(BLOCK))]) for row in rows)
    done = builder.append_basic_block()
    cases = builder.switch(op, done)
    for one in (one for one in Op if one >= Op.ADD):
        cases.add_case(INTEGER(int(one)), block := builder.append_basic_block())
        builder.position_at_end(block)
        stride = 1 if one >= Op.POW else VECTOR
        arithmetic = Arithmetic(builder, None if stride == 1 else stride)
        with cgutils.for_range_slice(builder, INTEGER(0), width, INTEGER(stride)) as (first, _):
            target, left, right = (
                builder.bitcast(builder.gep(row, [first]), ir.PointerType(arithmetic.real)) for row in (to, a, b)
            )
            value = arithmetic.apply(one, builder.load(left, align=8), builder.load(right, align=8))
            builder.store(value, target, align=8)
        builder.branch(done)
    builder.position_at_end(done)
    return DOUBLE(0.0)


def _typed_operation(_: Any, op: Any, registers: Any, to: Any, a: Any, b: Any, width: Any) -> Any:
    return types.float64(types.int64, registers, *[types.int64] * 4), _emit_operation


# _operate(op, registers, to, a, b, width) sets registers[to, :width], and may spoil the rest of that row.
_operate: Any = intrinsic(_typed_operation)


@kernel("void(u4[:, ::1], f8[::1], i8, f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1])")
def run_tape(
    code: NDArray[np.uint32],
    constants: Floats,
    register_count: int,
    lanes: Floats,
    settings: Floats,
    cells: Floats,
    values: Floats,
) -> None:
    """Fill values[output, setting, lane], from lanes[input, lane], settings[input, setting] and cells[input, ...].

    An instruction is (operation, register or output to write, operand, operand, what it varies with).
    """
    count = values.shape[2]
    memory = np.zeros(register_count * BLOCK + VECTOR)
    aligned = (-(np.int64(memory.ctypes.data) // 8)) % VECTOR
    registers = memory[aligned : aligned + register_count * BLOCK].reshape(register_count, BLOCK)
    for first in range(0, count, BLOCK):
        width = min(BLOCK, count - first)
        for setting in range(values.shape[1]):
            for index in range(len(code)):
                op, to, a, b, varies = code[index, 0], code[index, 1], code[index, 2], code[index, 3], code[index, 4]
                if setting and not varies & BY_SETTING:
                    continue
                if op == Op.STORE:
                    target = values[to, setting, first : first + width]
                    for i in range(width):
                        target[i] = registers[a, i]
                elif op == Op.LANE or op == Op.CELL:
                    source = (
                        lanes[a, first : first + width] if op == Op.LANE else cells[a, setting, first : first + width]
                    )
                    for i in range(width):
                        registers[to, i] = source[i]
                else:
                    if op == Op.CONSTANT:
                        registers[to, 0] = constants[a]
                    elif op == Op.SETTING:
                        registers[to, 0] = settings[a, setting]
                    else:
                        _operate(op, registers, to, a, b, width if varies & BY_LANE else 1)
                    if not varies & BY_LANE:
                        uniform = registers[to, 0]
                        for i in range(width):
                            registers[to, i] = uniform
