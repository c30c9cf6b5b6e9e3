"""Numba types with which a kernel is written for one fit, and runs on several at once.

A `Lanes` value has one number for each of these fits, and lives in the processor's vector registers. A `Strip` is
the columns of a two-dimensional array that belong to them: `strip[i]` reads or writes row i, and `strip + i` is the
strip that begins at that row. Every operation acts on each lane alone, so a fit's bits depend neither on its
neighbours nor on the number of lanes. A strip checks no bounds, and does not keep its array alive.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16

# These types exist only in compiled code.
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Strip: TypeAlias = Any

_DOUBLE, _BIT, _INDEX = ir.DoubleType(), ir.IntType(1), ir.IntType(32)


class _Wide(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}({width})")


class _Lanes(_Wide):
    pass


class _Mask(_Wide):
    pass


class _Strip(_Wide):
    pass


def _represent(kind: type[_Wide], representation: Callable[[int], Any]) -> None:
    register_model(kind)(lambda manager, one: models.PrimitiveModel(manager, one, representation(one.width)))


_represent(_Lanes, lambda width: ir.VectorType(_DOUBLE, width))
_represent(_Mask, lambda width: ir.VectorType(_BIT, width))
_represent(_Strip, lambda _: ir.LiteralStructType([_DOUBLE.as_pointer(), cgutils.intp_t]))  # the start, the stride


def wide_strip(array: Any, first: int) -> Strip:
    """The WIDTH columns of a C-ordered array that begin at `first`."""


def narrow_strip(array: Any, first: int) -> Strip:
    """That one column."""


def filled(like: Strip, value: float) -> Lanes:
    """The value in every lane."""


def where(condition: Mask, yes: Lanes | float, no: Lanes | float) -> Lanes:
    """As numpy's."""


def multiply_add(a: Lanes | float, b: Lanes | float, c: Lanes | float) -> Lanes:
    """a * b + c, with one rounding where the processor can."""


def root(a: Lanes) -> Lanes:
    """The square root."""


def logarithm(a: Lanes) -> Lanes:
    """The natural one."""


def anywhere(condition: Mask) -> Any:
    """Whether it holds in some lane."""


def _define(function: Any, operands: list[Any], result: Callable[[int], Any], emit: Callable[..., Any]) -> None:
    """Teach numba a function. Where an operand is `_Lanes`, a plain number stands for itself in every lane."""

    def width_of(given: Any) -> int:
        return max((one.width for one in given if isinstance(one, _Wide)), default=0)

    def typed(*given: Any) -> Any:
        kinds = [(_Lanes, types.Number) if kind is _Lanes else kind for kind in operands]
        fits = all(map(isinstance, given, kinds)) and (width_of(given) or types.Array in operands)
        return result(width_of(given)) if fits else None

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width, converted = width_of(signature.args), []
        for value, given, kind in zip(values, signature.args, operands, strict=True):
            if kind is types.Array:
                value = context.make_array(given)(context, builder, value)
            elif kind is types.Integer:
                value = context.cast(builder, value, given, types.intp)
            elif isinstance(given, types.Number):
                value = _broadcast(builder, context.cast(builder, value, given, types.float64), width)
            converted.append(value)
        return emit(builder, *converted)

    # numba reads the number of operands from the typing function's signature.
    typers = (lambda a: typed(a), lambda a, b: typed(a, b), lambda a, b, c: typed(a, b, c))
    type_callable(function)(lambda _: typers[len(operands) - 1])
    choices: list[list[Any]] = [[]]
    for kind in operands:
        choices = [[*head, one] for head in choices for one in ((_Lanes, types.Number) if kind is _Lanes else (kind,))]
    for choice in choices:
        if set(choice) != {types.Number}:
            lower_builtin(function, *choice)(lowered)


def _broadcast(builder: Any, value: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(_DOUBLE, width), ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, width), None))


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        kind = ir.FunctionType(vector, [vector] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f64"), values
        )

    return emit


def _instruction(name: str, *leading: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*leading, *values)


def _strip_of(builder: Any, array: Any, first: Any) -> Any:
    start = builder.gep(array.data, [first])
    return cgutils.make_anonymous_struct(builder, [start, builder.extract_value(array.shape, 1)])


def _row(builder: Any, strip: Any, row: Any) -> Any:
    return builder.gep(builder.extract_value(strip, 0), [builder.mul(row, builder.extract_value(strip, 1))])


def _store(builder: Any, strip: Any, row: Any, value: Any) -> Any:
    builder.store(value, builder.bitcast(_row(builder, strip, row), value.type.as_pointer()), align=8)
    return cgutils.voidptr_t(None)


def _anywhere(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


for _name, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _operator in _operators:
        _define(_operator, [_Lanes, _Lanes], _Lanes, _instruction(_name))
for _name, _operators in {"and_": (operator.and_, operator.iand), "or_": (operator.or_, operator.ior)}.items():
    for _operator in _operators:
        _define(_operator, [_Mask, _Mask], _Mask, _instruction(_name))
for _name, _operator in {"<": operator.lt, "<=": operator.le, ">": operator.gt, "==": operator.eq}.items():
    _define(_operator, [_Lanes, _Lanes], _Mask, _instruction("fcmp_ordered", _name))
_define(operator.invert, [_Mask], _Mask, _instruction("not_"))
_define(operator.neg, [_Lanes], _Lanes, _instruction("fneg"))
_define(abs, [_Lanes], _Lanes, _intrinsic("fabs"))
_define(root, [_Lanes], _Lanes, _intrinsic("sqrt"))
_define(logarithm, [_Lanes], _Lanes, _intrinsic("log"))
_define(multiply_add, [_Lanes] * 3, _Lanes, _intrinsic("fmuladd"))
_define(where, [_Mask, _Lanes, _Lanes], _Lanes, _instruction("select"))
_define(anywhere, [_Mask], lambda _: types.boolean, _anywhere)
_define(filled, [_Strip, _Lanes], _Lanes, lambda _builder, _strip, value: value)
_define(wide_strip, [types.Array, types.Integer], lambda _: _Strip(WIDTH), _strip_of)
_define(narrow_strip, [types.Array, types.Integer], lambda _: _Strip(1), _strip_of)
_define(
    operator.add, [_Strip, types.Integer], _Strip, lambda b, strip, row: b.insert_value(strip, _row(b, strip, row), 0)
)
_define(operator.setitem, [_Strip, types.Integer, _Lanes], lambda _: types.none, _store)


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _type_load(_: Any) -> Any:
    return lambda strip, row: _Lanes(strip.width) if isinstance(strip, _Strip) else None


@lower_builtin(operator.getitem, _Strip, types.Integer)  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _row(builder, values[0], context.cast(builder, values[1], signature.args[1], types.intp))
    return builder.load(builder.bitcast(address, context.get_value_type(signature.return_type).as_pointer()), align=8)
