"""The element-wise functions of numpy and scipy.special, in terms of the formula language.

They are known by name, so that scipy need not be imported.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bootfit.tracing.graph import Untraceable
from bootfit.tracing.stand_ins import Array, Scalar, apply, choice, each, elements_of, promoted, wrapped

Rule = Callable[..., Any]

_SAME_NAME = (
    *("exp", "expm1", "log", "log10", "log1p", "sqrt", "sign", "floor", "erf", "erfc", "gamma"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
)
OPERATORS = {
    **{name: name for name in _SAME_NAME},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "add": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "power": "^",
    "negative": "neg",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
    "gammaln": "lgamma",
    "voigt_profile": "voigt",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
    "jv": "besselj",
    "yv": "bessely",
    "iv": "besseli",
    "kv": "besselk",
}
_SYNONYMS = {
    "float_power": "power",
    "fabs": "absolute",
    "fmin": "minimum",
    "fmax": "maximum",
    "loggamma": "gammaln",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "invert": "logical_not",
    "bitwise_xor": "not_equal",
    "yn": "yv",
    "kn": "kv",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "conjugate": "positive",
}
_ON_CONDITIONS = {"add": "logical_or", "multiply": "logical_and"}


def _softplus(a: Scalar) -> Any:
    """log(1 + exp(a)), without overflow."""
    return choice(a > 0, a + np.log1p(np.exp(-a)), np.log1p(np.exp(a)))


def _erfcx(a: Scalar) -> Any:
    """exp(a^2) erfc(a). For a > 0 it is the centre of a Voigt profile, which does not overflow."""
    return choice(a > 0, math.sqrt(math.pi) * apply("voigt", 0, math.sqrt(0.5), a), np.exp(a**2) * apply("erfc", a))


def _log_beta(a: Scalar, b: Scalar) -> Any:
    return apply("lgamma", a) + apply("lgamma", b) - apply("lgamma", a + b)


def _by_recurrence(step: Callable[[int, Scalar, Any, Any], Any]) -> Rule:
    """Orthogonal polynomials. `step` gives that of degree k + 1 from k, x and those of degrees k and k - 1."""

    def polynomial(degree: Scalar, x: Scalar) -> Any:
        n = degree.graph.value(degree.place)
        if n is None or n < 0 or n % 1:
            raise Untraceable("the degree of a polynomial must be a constant whole number, 0 or more")
        present, previous = 1.0, 0.0
        for k in range(int(n)):
            present, previous = step(k, x, present, previous), present
        return present

    return polynomial


_RULES: dict[str, Rule] = {
    **{name: partial(apply, operator) for name, operator in OPERATORS.items()},
    **{f"{kind}{order}": partial(apply, f"bessel{kind}", order) for kind in "jyik" for order in (0, 1)},
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: np.sign(a) * abs(a) ** (1 / 3),
    "exp2": lambda a: 2**a,
    "exp10": lambda a: 10**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "logaddexp": lambda a, b: choice(a > b, a + np.log1p(np.exp(b - a)), b + np.log1p(np.exp(a - b))),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "deg2rad": lambda a: a * math.pi / 180,
    "rad2deg": lambda a: a * 180 / math.pi,
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "floor_divide": lambda a, b: np.floor(a / b),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "fmod": lambda a, b: a - b * np.trunc(a / b),
    "copysign": lambda a, b: choice(b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, at_zero: choice(a == 0, at_zero, a > 0),
    "logical_xor": lambda a, b: (a != 0) != (b != 0),
    "expit": lambda a: choice(a > 0, 1 / (1 + np.exp(-a)), np.exp(a) / (1 + np.exp(a))),
    "log_expit": lambda a: -_softplus(-a),
    "logit": lambda a: np.log(a / (1 - a)),
    "exprel": lambda a: choice(a == 0, 1 + a / 2, np.expm1(a) / a),
    "xlogy": lambda a, b: choice((a == 0) & (b <= 0), 0, a * np.log(b)),
    "ndtr": lambda a: apply("erfc", -a / math.sqrt(2)) / 2,
    "erfcx": _erfcx,
    "rgamma": lambda a: choice(a > 0, 1 / apply("gamma", a), apply("gamma", 1 - a) * np.sin(math.pi * a) / math.pi),
    "betaln": _log_beta,
    "beta": lambda a, b: np.exp(_log_beta(a, b)),
    "binom": lambda n, k: np.exp(-_log_beta(n - k + 1, k + 1)) / (n + 1),
    "ive": lambda n, a: apply("besseli", n, a) * np.exp(-abs(a)),
    "kve": lambda n, a: apply("besselk", n, a) * np.exp(a),
    "eval_legendre": _by_recurrence(lambda k, x, p, q: ((2 * k + 1) * x * p - k * q) / (k + 1)),
    "eval_chebyt": _by_recurrence(lambda k, x, p, q: (2 if k else 1) * x * p - q),
    "eval_chebyu": _by_recurrence(lambda k, x, p, q: 2 * x * p - q),
    "eval_hermite": _by_recurrence(lambda k, x, p, q: 2 * x * p - 2 * k * q),
    "eval_laguerre": _by_recurrence(lambda k, x, p, q: ((2 * k + 1 - x) * p - k * q) / (k + 1)),
}
_RULES |= {f"{kind}{order}e": partial(_RULES[f"{kind}ve"], order) for kind in "ik" for order in (0, 1)}


def traced_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
    given = {key: value for key, value in options.items() if key not in ("out", "where", "dtype", "casting")}
    if ufunc.signature:  # matmul and its like, whose loops over objects only add and multiply
        return wrapped(ufunc(*map(elements_of, inputs), **given))
    if method not in ("__call__", "outer", "reduce", "accumulate") or ufunc.nout != 1:
        raise Untraceable(f"a formula has nothing like {ufunc.__name__}.{method}".removesuffix(".__call__"))
    if "where" in options and (method != "__call__" or "out" not in options):
        raise Untraceable("`where=` cannot be followed here; write np.where(condition, a, b)")
    identity = {} if ufunc.identity is None else {"identity": ufunc.identity}
    over_objects = np.frompyfunc(partial(_on_elements, ufunc), ufunc.nin, 1, **identity)
    result = wrapped(getattr(over_objects, method)(*map(elements_of, inputs), **given))
    (target,) = options.get("out", [None])
    if "where" in options:
        result = each(choice, options["where"], result, target)
    if not isinstance(target, Array):  # after y += a, the name y means the result in any case
        return result
    target[...] = result
    return target


def _on_elements(ufunc: np.ufunc, *elements: Any) -> Any:
    if not any(isinstance(element, Scalar) for element in elements):
        return ufunc(*elements)
    scalars, name = promoted(*elements), _SYNONYMS.get(ufunc.__name__, ufunc.__name__)
    if all(scalar.is_condition for scalar in scalars):
        name = _ON_CONDITIONS.get(name, name)
    if name not in _RULES:
        raise Untraceable(
            f"formulas have no function {name.lstrip('_')}. Build it from those that they have, "
            "or write the model as a formula, which may use integral() and solve()"
        )
    return _RULES[name](*scalars)
