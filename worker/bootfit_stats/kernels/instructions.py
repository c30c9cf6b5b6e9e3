"""The operations of a tape."""

from enum import IntEnum, auto
from typing import NamedTuple

BY_LANE, BY_SETTING = 1, 2  # the bits that say what an instruction's value varies with


class Op(IntEnum):
    CONSTANT = auto()
    LANE = auto()
    SETTING = auto()
    CELL = auto()  # an input that has a value for each pair of a setting and a lane
    STORE = auto()
    CALL = auto()  # of a function that is computed outside the tape; only a graph holds it
    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    NEG = auto()
    CHAIN = auto()  # a product in which zero wins over infinity, as the chain rule needs at x = 0 in x^w
    WHEN = auto()  # a product in which only the first factor's zero wins: a condition, and its branch
    NIL = auto()  # zero, or NaN if an operand is
    MIN = auto()
    MAX = auto()
    SQRT = auto()
    ABS = auto()
    SIGN = auto()
    FLOOR = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()
    # Vectorised, and several times quicker than the maths library, at the price of the last digit or two.
    QUICK_EXP = auto()
    QUICK_EXPM1 = auto()
    QUICK_LOG = auto()
    QUICK_SIN = auto()
    QUICK_COS = auto()
    POWER_SIGN = auto()  # a^b / |a|^b
    # From the maths library, in which they have these names.
    POW = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    LOG10 = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    ATAN2 = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()
    ERF = auto()
    ERFC = auto()


BINARY = frozenset(
    {Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.CHAIN, Op.WHEN, Op.NIL, Op.MIN, Op.MAX}
    | {Op.LESS, Op.AT_MOST, Op.EQUAL, Op.POWER_SIGN, Op.POW, Op.ATAN2}
)


class Instruction(NamedTuple):
    """`a` and `b` are earlier instructions, but for an input or a constant `a` is its row, and for STORE `b` is."""

    op: Op
    a: int
    b: int
    varies: int

    @property
    def operands(self) -> tuple[int, ...]:
        """The earlier instructions that it reads."""
        return (self.a, self.b) if self.op > Op.STORE else (self.a,) if self.op == Op.STORE else ()
