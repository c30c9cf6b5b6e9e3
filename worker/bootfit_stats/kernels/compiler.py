"""A tape as machine code, which keeps its values in the processor's registers and gives the interpreter's bits.

The code is made from operations and row numbers alone: even a formula's constants reach it as data.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.arithmetic import DOUBLE, INTEGER, VECTOR, Arithmetic, Value
from bootfit_stats.kernels.instructions import BY_LANE, BY_SETTING, Instruction, Op
from bootfit_stats.kernels.jit import kernel

_BLOCK = 256  # lanes whose values are kept while the settings go by
_ARRAYS = ("constants", "lanes", "settings", "cells", "values", "kept")
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*[ir.PointerType(DOUBLE)] * len(_ARRAYS), *[INTEGER] * 3])


def compile_seconds(instructions: Sequence[Instruction]) -> float:
    """Roughly how long these would take to compile."""
    size = sum(1 if op < Op.QUICK_EXP or not varies & BY_LANE else 12 for op, _, _, varies in instructions)
    return 6e-3 + 1.5e-4 * size * (1 + size / 3000)


class CompiledTape:
    def __init__(self, instructions: Sequence[Instruction]) -> None:
        emitter = _Emitter(instructions)
        self._kept_count = len(emitter.kept)
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=get_host_cpu_features(), opt=2, jit=True
        )
        module = binding.parse_assembly(str(emitter.module), binding.create_context())
        self._engine = binding.create_mcjit_compiler(module, machine)  # it owns the code
        self._engine.finalize_object()
        self._address = self._engine.get_function_address("run")

    def run(self, constants: Floats, lanes: Floats, settings: Floats, cells: Floats, values: Floats) -> None:
        """As `run_tape`."""
        assert values.shape[2] >= VECTOR, "the code does not check its bounds"
        _run_at(self._address, constants, lanes, settings, cells, values, self._kept_count)


class _Emitter:
    """For each block of lanes: what varies by lane alone; then, for each setting, the rest."""

    def __init__(self, instructions: Sequence[Instruction]) -> None:
        self._instructions = instructions
        self.module = ir.Module()
        function = ir.Function(self.module, _SIGNATURE, "run")
        self._arrays = dict(zip(_ARRAYS, function.args, strict=False))
        self._lane_count, self._setting_count, self._setting_stride = function.args[len(_ARRAYS) :]
        self._builder = build = ir.IRBuilder(function.append_basic_block())
        self._scalar, self._vector = Arithmetic(build), Arithmetic(build, VECTOR)
        self._uniform: dict[int, Value] = {}
        self._setting: Value = INTEGER(0)
        self._lane: Value = None
        self._offset: Value = None

        has_settings = any(one.varies & BY_SETTING for one in instructions)
        early = [index for index, one in enumerate(instructions) if one.op > Op.STORE and one.varies == BY_LANE]
        early = early if has_settings else []
        is_early = set(early)
        late = [
            index
            for index, one in enumerate(instructions)
            if one.op == Op.STORE or (one.op > Op.STORE and one.varies & BY_LANE and index not in is_early)
        ]
        wanted = is_early & {operand for index in late for operand in instructions[index].operands}
        self.kept = {index: row for row, index in enumerate(sorted(wanted))}

        self._scalars(0)
        with cgutils.for_range_slice(build, INTEGER(0), self._lane_count, INTEGER(_BLOCK)) as (first, _):
            if early:
                with self._vectors(first) as known:
                    self._compute(early, known)
                    for index in self.kept:
                        build.store(known[index], self._kept_place(index), align=8)
            with cgutils.for_range(build, self._setting_count) as settings:
                self._setting = settings.index
                self._scalars(BY_SETTING)
                with self._vectors(first) as known:
                    self._compute(late, known)
        build.ret_void()

    def _scalars(self, varies: int) -> None:
        build = self._builder
        for index, (op, a, b, own) in enumerate(self._instructions):
            if own != varies or op == Op.STORE:
                continue
            if op == Op.CONSTANT:
                value = build.load(build.gep(self._arrays["constants"], [INTEGER(a)]))
            elif op == Op.SETTING:
                place = build.add(build.mul(INTEGER(a), self._setting_stride), self._setting)
                value = build.load(build.gep(self._arrays["settings"], [place]))
            else:
                value = self._scalar.apply(op, self._uniform[a], self._uniform[b])
            self._uniform[index] = value

    @contextmanager
    def _vectors(self, first: Value) -> Iterator[dict[int, Value]]:
        """A loop over a block. The last vector of all steps back to end with the lanes, and does some twice."""
        build = self._builder
        width = self._lesser(build.sub(self._lane_count, first), INTEGER(_BLOCK))
        with cgutils.for_range_slice(build, INTEGER(0), width, INTEGER(VECTOR)) as (self._offset, _):
            self._lane = self._lesser(build.add(first, self._offset), build.sub(self._lane_count, INTEGER(VECTOR)))
            yield {}

    def _compute(self, indices: Sequence[int], known: dict[int, Value]) -> None:
        for index in indices:
            op, a, b, _ = self._instructions[index]
            if op == Op.STORE:
                self._builder.store(self._value(a, known), self._cell_place("values", b), align=8)
            else:
                known[index] = self._vector.apply(op, self._value(a, known), self._value(b, known))

    def _value(self, index: int, known: dict[int, Value]) -> Value:
        if index not in known:
            build, (op, row, _, varies) = self._builder, self._instructions[index]
            if not varies & BY_LANE:
                single = build.insert_element(self._vector.real(ir.Undefined), self._uniform[index], INTEGER(0))
                known[index] = build.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), VECTOR)(None))
            elif op == Op.LANE:
                known[index] = build.load(self._lane_place("lanes", INTEGER(row)), align=8)
            else:
                place = self._cell_place("cells", row) if op == Op.CELL else self._kept_place(index)
                known[index] = build.load(place, align=8)
        return known[index]

    def _cell_place(self, array: str, row: int) -> Value:
        build = self._builder
        return self._lane_place(array, build.add(build.mul(INTEGER(row), self._setting_count), self._setting))

    def _lane_place(self, array: str, row: Value) -> Value:
        return self._place(array, self._builder.mul(row, self._lane_count), self._lane)

    def _kept_place(self, index: int) -> Value:
        return self._place("kept", INTEGER(self.kept[index] * _BLOCK), self._offset)

    def _place(self, array: str, row_start: Value, column: Value) -> Value:
        build = self._builder
        place = build.gep(build.gep(self._arrays[array], [row_start]), [column])
        return build.bitcast(place, ir.PointerType(self._vector.real))

    def _lesser(self, a: Value, b: Value) -> Value:
        return self._builder.select(self._builder.icmp_signed("<", a, b), a, b)


def _emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, arrays, sizes = arguments
    pairs = zip(signature.args[1], cgutils.unpack_tuple(builder, arrays), strict=True)
    pointers = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
    function = builder.inttoptr(address, ir.PointerType(_SIGNATURE))
    builder.call(function, [*pointers, *cgutils.unpack_tuple(builder, sizes)])
    return context.get_dummy_value()


def _typed_call(_: Any, address: Any, arrays: Any, sizes: Any) -> Any:
    return types.void(address, arrays, sizes), _emit_call


_call: Any = intrinsic(_typed_call)


@kernel("void(i8, f8[::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], i8)")
def _run_at(
    address: int, constants: Floats, lanes: Floats, settings: Floats, cells: Floats, values: Floats, kept_count: int
) -> None:
    """Quicker than ctypes, and it checks that the arrays are contiguous."""
    kept = np.empty(kept_count * _BLOCK)
    sizes = values.shape[2], values.shape[1], settings.shape[1]
    _call(address, (constants, lanes, settings, cells, values, kept), sizes)
