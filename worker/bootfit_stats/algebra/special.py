"""The gamma, Bessel and Voigt functions. scipy gives their values, and each family is closed under derivatives."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import special

from bootfit.schema.formula.vocabulary import BESSEL
from bootfit_stats.algebra.graph import ONE, Function, Graph
from bootfit_stats.arrays import Floats
from bootfit_stats.kernels.faddeeva import FAR, voigt_derivative
from bootfit_stats.kernels.instructions import Op

SPECIAL_FUNCTIONS = ("gamma", "lgamma", "voigt", *BESSEL)

_ANY_ORDER: dict[str, Callable[..., Floats]] = {
    "besselj": special.jv,
    "bessely": special.yv,
    "besseli": special.iv,
    "besselk": special.kv,
}
_FIRST_ORDERS: dict[str, tuple[Callable[[Floats], Floats], ...]] = {  # several times quicker
    "besselj": (special.j0, special.j1),
    "bessely": (special.y0, special.y1),
    "besseli": (special.i0, special.i1),
    "besselk": (special.k0, special.k1),
}
# The derivative by x is these multiples of the orders n - 1 and n + 1 (DLMF 10.6.1 and 10.29.1).
_NEIGHBOURS = {"besselj": (0.5, -0.5), "bessely": (0.5, -0.5), "besseli": (0.5, 0.5), "besselk": (-0.5, -0.5)}
_REACH = 6  # of the stencil for a derivative by the order


def special_function(graph: Graph, name: str, arguments: Sequence[int]) -> int:
    if name in BESSEL:
        return _bessel(graph, name, *arguments)
    return graph.call(_Voigt() if name == "voigt" else _Gamma() if name == "gamma" else _LogGamma(), arguments)


@dataclass(frozen=True)
class _Gamma(Function):
    cost = 30.0

    def __call__(self, arguments: Floats) -> Floats:
        return np.asarray(special.gamma(arguments[0]))

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        return graph.apply(Op.CHAIN, node, graph.call(_LogGamma(1), arguments))


@dataclass(frozen=True)
class _LogGamma(Function):
    """A derivative of ln |gamma(x)|."""

    order: int = 0

    def __call__(self, arguments: Floats) -> Floats:
        x = arguments[0]
        if self.order < 2:
            return np.asarray(special.psi(x) if self.order else special.gammaln(x))
        # Hurwitz's zeta function takes a step for each unit below zero, so it is reflected there.
        power, factor = self.order, (-1) ** self.order * math.factorial(self.order - 1)
        values: Floats = special.zeta(power, np.where(x < 0, x - np.floor(x), x))
        if (below := x < 0).any():
            values[below] += (-1) ** power * (
                special.zeta(power, np.ceil(x[below]) - x[below]) - special.zeta(power, 1 - x[below])
            )
        return np.asarray(factor * values)

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        return graph.call(_LogGamma(self.order + 1), arguments)


def _bessel(graph: Graph, name: str, order: int, x: int, by_order: int = 0) -> int:
    known = graph.constants.get(order)
    if by_order or known not in (-1, 0, 1):
        return graph.call(_Bessel(name, by_order), [order, x])
    node = graph.call(_Bessel(name, first_order=int(abs(known))), [graph.constant(abs(known)), x])
    return graph.apply(Op.NEG, node) if known == -1 and name in ("besselj", "bessely") else node


@dataclass(frozen=True)
class _Bessel(Function):
    """A Bessel function of (n, x), or its derivative `by_order`. That has no closed form, but the function is
    entire in n, so a wide central difference gives the first to about twelve digits."""

    name: str
    by_order: int = 0
    first_order: int | None = None

    def __post_init__(self) -> None:
        calls = 2 * _REACH + 1 if self.by_order else 1
        object.__setattr__(self, "cost", 300.0 * calls if self.first_order is None else 40.0)

    def __call__(self, arguments: Floats) -> Floats:
        n, x = arguments
        function = _ANY_ORDER[self.name]
        if self.first_order is not None:
            values = _FIRST_ORDERS[self.name][self.first_order](x)
            if (far := np.abs(x) > 500).any():  # where the quick ones lose digits, or overflow early
                values[far] = function(n[far], x[far])
            return values
        if not self.by_order:
            return function(n, x)
        step = 0.2 / (2 + np.minimum(np.arcsinh((np.abs(n) + 1) / np.abs(x)), 700))  # the function goes as (x/2n)^n
        total = np.zeros(len(x))
        for offset, weight in enumerate(_stencil(self.by_order), -_REACH):
            total += weight * function(n + offset * step, x)
        for _ in range(self.by_order):
            total /= step
        return total

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        order, x = arguments
        if index == 0:
            return _bessel(graph, self.name, order, x, self.by_order + 1)
        neighbours = (
            _bessel(graph, self.name, graph.apply(op, order, ONE), x, self.by_order) for op in (Op.SUB, Op.ADD)
        )
        factors = map(graph.constant, _NEIGHBOURS[self.name])
        return graph.total(graph.apply(Op.MUL, *pair) for pair in zip(factors, neighbours, strict=True))


@cache
def _stencil(order: int) -> list[float]:
    """The weights of a central difference: that derivative, at 0, of each Lagrange polynomial."""
    offsets = range(-_REACH, _REACH + 1)
    weights = []
    for offset in offsets:
        series = [Fraction(1), *[Fraction(0)] * order]
        for other in (other for other in offsets if other != offset):
            series = [
                (lower - other * own) / (offset - other)
                for lower, own in zip([Fraction(0), *series], series, strict=False)
            ]
        weights.append(float(series[order] * math.factorial(order)))
    return weights


@dataclass(frozen=True)
class _Voigt(Function):
    """A part of a derivative by x of the analytic function F(x + i gamma), whose real part is the Voigt profile.

    So d/dgamma is i d/dx; and as F is a convolution with a Gaussian, d/dsigma is sigma d^2/dx^2.
    """

    order: int = 0
    is_imaginary: bool = False
    cost = 120.0

    def __call__(self, arguments: Floats) -> Floats:
        x, sigma, gamma = arguments
        if self == _Voigt():
            return np.where((sigma < 0) | (gamma < 0), np.nan, special.voigt_profile(x, sigma, gamma))
        z = np.empty(len(x), dtype=np.complex128)
        z.real, z.imag = x / (math.sqrt(2) * sigma), gamma / (math.sqrt(2) * sigma)
        is_near = np.abs(z) < 1.01 * FAR
        z[is_near] = special.wofz(z[is_near])
        values = voigt_derivative(self.order, arguments, z)
        return values.imag if self.is_imaginary else values.real

    def partial(self, graph: Graph, node: int, arguments: Sequence[int], index: int) -> int:
        if index == 0:
            return graph.call(_Voigt(self.order + 1, self.is_imaginary), arguments)
        if index == 1:
            return graph.apply(Op.MUL, arguments[1], graph.call(_Voigt(self.order + 2, self.is_imaginary), arguments))
        other = graph.call(_Voigt(self.order + 1, not self.is_imaginary), arguments)
        return other if self.is_imaginary else graph.apply(Op.NEG, other)
