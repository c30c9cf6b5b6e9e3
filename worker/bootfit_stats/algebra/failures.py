"""Why a solve(), argmax(), argmin() or integral() has no value."""

from abc import abstractmethod
from enum import IntEnum, auto
from typing import NamedTuple

from bootfit.schema.formula import Operation
from bootfit_stats.algebra.graph import Function
from bootfit_stats.arrays import Floats, Indices


class Reason(IntEnum):
    NONE = 0  # it has a value, or one of its arguments had none
    NO_ROOT = auto()
    SEVERAL_ROOTS = auto()
    POLE = auto()
    AT_EDGE = auto()
    CORNER = auto()
    UNDEFINED = auto()
    NOT_CONVERGED = auto()


_FINDINGS = {
    Reason.NO_ROOT: "found no root: the function does not change sign in the range",
    Reason.SEVERAL_ROOTS: "found several roots; narrow the range to the one that you mean",
    Reason.POLE: "found no root: the function changes sign only at a pole or a jump",
    Reason.AT_EDGE: "found the extremum at the edge of the range, so the true one may lie outside it",
    Reason.CORNER: "found the extremum at a corner or a pole, where it has no error",
    Reason.UNDEFINED: "has a function or a limit that is not defined in the range",
    Reason.NOT_CONVERGED: "did not converge: it diverges, oscillates too often, or is singular inside the range",
}


class Fallible(Function):
    """A function that is found by iteration, and can say why it was not."""

    name: str

    @abstractmethod
    def attempt(self, arguments: Floats, start: Floats | None) -> tuple[Floats, Indices]:
        """The values, and a `Reason` for each. `start` has values at nearby arguments, or NaN."""

    def __call__(self, arguments: Floats) -> Floats:
        return self.attempt(arguments, None)[0]


class Failure(NamedTuple):
    """An output that is NaN in a lane. `call` is the place in a formula, unless the call is from a derivative."""

    output: int
    lane: int
    function: str
    call: Operation | None
    reason: Reason

    @property
    def message(self) -> str:
        return f"{self.function}() {_FINDINGS[self.reason]}"
