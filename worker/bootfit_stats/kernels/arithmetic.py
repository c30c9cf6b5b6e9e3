"""What each operation computes, as LLVM instructions on one number or on a vector of them.

The interpreter and the compiler both take their arithmetic from here, which is why they give the same bits.
"""

import math
import struct
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import get_host_cpu_features

from bootfit_stats.kernels.instructions import Op

Value = Any  # llvmlite has no types
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
VECTOR = 8  # lanes in a vector, which is also the fewest that compiled code can take

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is then in the low bits
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # short, so that multiples of it are exact
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_HALF_PI = Decimal("3.14159265358979323846264338327950288419716939937510") / 2
_EXP_SERIES = [1 / math.factorial(power) for power in range(2, 14)]
_ATANH_SERIES = [2 / (2 * power + 1) for power in range(1, 11)]
_SIN_SERIES = [(-1) ** power / math.factorial(2 * power + 1) for power in range(1, 9)]
_COS_SERIES = [(-1) ** power / math.factorial(2 * power) for power in range(1, 9)]
_SMALLEST_NORMAL = 2.0**-1022
# Where the processor has no fused multiply-add, the library's would be very slow.
_FUSES = "+fma" in get_host_cpu_features().split(",") or binding.get_process_triple().startswith(("arm64", "aarch64"))


def _bits(number: float) -> int:
    return int(struct.unpack("q", struct.pack("d", number))[0])


def _half_pi_in_parts() -> list[float]:
    """All but the last are short, so that their multiples are exact."""
    first = math.ldexp(round(math.ldexp(math.pi / 2, 26)), -26)
    second = math.ldexp(round(math.ldexp(float(_HALF_PI - Decimal(first)), 53)), -53)
    return [first, second, float(_HALF_PI - Decimal(first) - Decimal(second))]


class Arithmetic:
    """Writes operations on `width` numbers at a time; with None, on plain numbers."""

    def __init__(self, builder: Any, width: int | None = None) -> None:
        self._ir = builder
        self._width = width
        self.real = DOUBLE if width is None else ir.VectorType(DOUBLE, width)
        self._whole = INTEGER if width is None else ir.VectorType(INTEGER, width)

    def apply(self, op: Op, a: Value, b: Value) -> Value:
        if op >= Op.POW:
            return self._library(op.name.lower(), [a, b] if op in (Op.POW, Op.ATAN2) else [a])
        build, choose, test = self._ir, self._choose, self._test
        rules: dict[Op, Callable[[], Value]] = {
            Op.ADD: lambda: build.fadd(a, b),
            Op.SUB: lambda: build.fsub(a, b),
            Op.MUL: lambda: build.fmul(a, b),
            Op.DIV: lambda: build.fdiv(a, b),
            Op.NEG: lambda: build.fneg(a),
            Op.CHAIN: lambda: choose(build.and_(self._is_not_zero(a), self._is_not_zero(b)), build.fmul(a, b), 0.0),
            Op.WHEN: lambda: choose(test(a, "==", 0.0), 0.0, build.fmul(a, b)),
            Op.NIL: lambda: choose(build.fcmp_unordered("uno", a, b), math.nan, 0.0),
            Op.MIN: lambda: choose(build.or_(test(a, "<=", b), self._is_nan(a)), a, b),
            Op.MAX: lambda: choose(build.or_(test(a, ">=", b), self._is_nan(a)), a, b),
            Op.SQRT: lambda: self._intrinsic("sqrt", a),
            Op.ABS: lambda: self._intrinsic("fabs", a),
            Op.SIGN: lambda: choose(test(a, ">", 0.0), 1.0, choose(test(a, "<", 0.0), -1.0, a)),
            Op.FLOOR: lambda: self._intrinsic("floor", a),
            Op.LESS: lambda: choose(test(a, "<", b), 1.0, 0.0),
            Op.AT_MOST: lambda: choose(test(a, "<=", b), 1.0, 0.0),
            Op.EQUAL: lambda: choose(test(a, "==", b), 1.0, 0.0),
            Op.QUICK_EXP: lambda: self._exp(a, less_one=False),
            Op.QUICK_EXPM1: lambda: self._exp(a, less_one=True),
            Op.QUICK_LOG: lambda: self._log(a),
            Op.QUICK_SIN: lambda: self._sine(a, quarters=0),
            Op.QUICK_COS: lambda: self._sine(a, quarters=1),
            Op.POWER_SIGN: lambda: self._power_sign(a, b),
        }
        return rules[op]()

    def _exp(self, x: Value, *, less_one: bool) -> Value:
        """2^k exp(r), with |r| <= ln(2) / 2. The power comes in two halves, which overflow only when it should."""
        build, rounder = self._ir, self._number(_ROUNDER)
        x = self._clipped(x, 750.0)
        shifted = self._multiply_add(x, 1 / math.log(2), _ROUNDER)
        k = build.fsub(shifted, rounder)
        r = self._multiply_add(k, -_LN2_LOW, self._multiply_add(k, -_LN2_HIGH, x))
        rise = self._multiply_add(build.fmul(r, r), self._polynomial(_EXP_SERIES, r), r)
        twos = build.sub(build.bitcast(shifted, self._whole), self._integer(_bits(_ROUNDER)))
        half = build.ashr(twos, self._integer(1))
        first, second = self._power_of_two(half), self._power_of_two(build.sub(twos, half))
        whole = build.fmul(self._multiply_add(rise, first, first), second)
        if not less_one:
            return whole
        scale = build.fmul(first, second)
        near = self._multiply_add(scale, rise, build.fsub(scale, self._number(1.0)))
        return self._choose(self._test(x, ">", 40.0), whole, near)

    def _log(self, x: Value) -> Value:
        """k ln(2) + 2 atanh((m - 1) / (m + 1)), for x = 2^k m with m near 1."""
        build, number = self._ir, self._number
        is_tiny = self._test(x, "<", _SMALLEST_NORMAL)
        bits = build.bitcast(self._choose(is_tiny, build.fmul(x, number(2.0**54)), x), self._whole)
        k = build.ashr(build.sub(bits, self._integer(_bits(math.sqrt(0.5)))), self._integer(52))
        m = build.bitcast(build.sub(bits, build.shl(k, self._integer(52))), self.real)
        s = build.fdiv(build.fsub(m, number(1.0)), build.fadd(m, number(1.0)))
        z = build.fmul(s, s)
        shifted = build.bitcast(build.add(k, self._integer(_bits(_ROUNDER))), self.real)
        twos = build.fsub(shifted, self._choose(is_tiny, _ROUNDER + 54, _ROUNDER))
        tail = build.fmul(twos, number(_LN2_LOW))
        tail = self._multiply_add(build.fmul(s, z), self._polynomial(_ATANH_SERIES, z), tail)
        usual = self._multiply_add(twos, _LN2_HIGH, self._multiply_add(s, 2.0, tail))
        positive = self._choose(self._test(x, "<", math.inf), usual, x)
        return self._choose(
            self._test(x, ">", 0.0), positive, self._choose(self._test(x, "==", 0.0), -math.inf, math.nan)
        )

    def _sine(self, x: Value, *, quarters: int) -> Value:
        """sin(x + quarters pi/2), from x = k pi/2 + r. Beyond 10^8 it may be off by as much as x's own rounding."""
        build = self._ir
        shifted = self._multiply_add(x, 2 / math.pi, _ROUNDER)
        k, r = build.fsub(shifted, self._number(_ROUNDER)), x
        for part in _half_pi_in_parts():
            r = self._multiply_add(k, -part, r)
        r = self._clipped(r, 1.0)
        z = build.fmul(r, r)
        sine = self._multiply_add(build.fmul(r, z), self._polynomial(_SIN_SERIES, z), r)
        cosine = self._multiply_add(z, self._polynomial(_COS_SERIES, z), 1.0)
        quarter = build.add(build.bitcast(shifted, self._whole), self._integer(quarters))
        is_odd, is_negative = (
            build.icmp_unsigned("!=", build.and_(quarter, self._integer(bit)), self._integer(0)) for bit in (1, 2)
        )
        value = self._choose(is_odd, cosine, sine)
        return self._choose(is_negative, build.fneg(value), value)

    def _power_sign(self, a: Value, b: Value) -> Value:
        """A base is nearly always positive, so the work is skipped unless some lane needs it."""
        build = self._ir
        has_sign = build.icmp_signed("<", build.bitcast(a, self._whole), self._integer(0))
        flags = build.bitcast(has_sign, ir.IntType(self._width or 1))
        before = build.block
        with build.if_then(build.icmp_unsigned("!=", flags, flags.type(0)), likely=False):
            signs, unusual = self._sign_of_power(a, b, has_sign), build.block
        result = build.phi(self.real)
        result.add_incoming(self._number(1.0), before)
        result.add_incoming(signs, unusual)
        return result

    def _sign_of_power(self, a: Value, b: Value, has_sign: Value) -> Value:
        build = self._ir
        half = build.fmul(b, self._number(0.5))
        is_whole = self._test(self._intrinsic("floor", b), "==", b)
        is_odd = build.and_(is_whole, self._test(self._intrinsic("floor", half), "!=", half))
        is_negative = build.and_(self._test(a, "<", 0.0), self._test(a, ">", -math.inf))
        sign = self._choose(build.and_(has_sign, is_odd), -1.0, 1.0)
        return self._choose(is_whole, sign, self._choose(is_negative, math.nan, 1.0))

    def _polynomial(self, coefficients: Sequence[float], x: Value) -> Value:
        """By Estrin's scheme, whose products need not wait for each other."""
        terms: list[Value] = list(coefficients)
        while len(terms) > 1:
            pairs = [self._multiply_add(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms = pairs + terms[2 * len(pairs) :]
            x = self._ir.fmul(x, x) if len(terms) > 1 else x
        return terms[0]

    def _multiply_add(self, a: Value, b: Value, c: Value) -> Value:
        a, b, c = map(self._number, (a, b, c))
        return self._intrinsic("fma", a, b, c) if _FUSES else self._ir.fadd(self._ir.fmul(a, b), c)

    def _power_of_two(self, k: Value) -> Value:
        return self._ir.bitcast(self._ir.shl(self._ir.add(k, self._integer(1023)), self._integer(52)), self.real)

    def _clipped(self, x: Value, size: float) -> Value:
        x = self._choose(self._test(x, "<", -size), -size, x)
        return self._choose(self._test(x, ">", size), size, x)

    def _library(self, name: str, arguments: list[Value]) -> Value:
        function = self._declared(name, DOUBLE, len(arguments))
        function.attributes.add("nobuiltin")  # or the optimiser may put a function with other rounding in its place
        if self._width is None:
            return self._ir.call(function, arguments)
        result = ir.Constant(self.real, ir.Undefined)
        for lane in map(INTEGER, range(self._width)):
            value = self._ir.call(function, [self._ir.extract_element(argument, lane) for argument in arguments])
            result = self._ir.insert_element(result, value, lane)
        return result

    def _intrinsic(self, name: str, *arguments: Value) -> Value:
        suffix = "f64" if self._width is None else f"v{self._width}f64"
        return self._ir.call(self._declared(f"llvm.{name}.{suffix}", self.real, len(arguments)), arguments)

    def _declared(self, name: str, kind: Any, count: int) -> Any:
        module = self._ir.module
        return module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind] * count), name)

    def _test(self, a: Value, comparison: str, b: Value) -> Value:
        return self._ir.fcmp_ordered(comparison, a, self._number(b))

    def _is_not_zero(self, a: Value) -> Value:
        return self._ir.fcmp_unordered("!=", a, self._number(0.0))

    def _is_nan(self, a: Value) -> Value:
        return self._ir.fcmp_unordered("uno", a, a)

    def _choose(self, condition: Value, a: Value, b: Value) -> Value:
        return self._ir.select(condition, self._number(a), self._number(b))

    def _number(self, value: Value) -> Value:
        if not isinstance(value, float):
            return value
        return ir.Constant(self.real, value if self._width is None else [value] * self._width)

    def _integer(self, value: int) -> Value:
        return ir.Constant(self._whole, value if self._width is None else [value] * self._width)
