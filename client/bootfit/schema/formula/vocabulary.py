"""The operators and functions of the formula language. A table gives each function's arguments."""

ELEMENTARY = (
    *("exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "sign", "floor", "erf", "erfc", "gamma", "lgamma"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
BESSEL = ("besselj", "bessely", "besseli", "besselk")
BINDERS = ("solve", "argmax", "argmin", "integral")  # each has a variable of its own, as its second argument
AVERAGES = {"mean": ("f",), "var": ("f",), "cov": ("f", "g")}
OVER_ROWS = {"sum": ("f",), "trapezoid": ("f", "key")}
FUNCTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(ELEMENTARY, ("x",)),
    **dict.fromkeys(("min", "max", "pow"), ("a", "b")),
    **dict.fromkeys(BESSEL, ("n", "x")),
    **dict.fromkeys(BINDERS, ("f", "u", "low", "high")),
    "atan2": ("y", "x"),
    "voigt": ("x", "sigma", "gamma"),
    "if": ("condition", "a", "b"),
    "smooth": ("u",),
    **AVERAGES,
    **OVER_ROWS,
}
# As C, numpy and scipy spell them.
ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
    "where": "if",
    "gammaln": "lgamma",
    "voigt_profile": "voigt",
    "jv": "besselj",
    "yv": "bessely",
    "iv": "besseli",
    "kv": "besselk",
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONNECTIVES = ("and", "or", "not")

MAX_LENGTH = 100_000  # the most that a server's own limit can be
MAX_DEPTH = 200  # keeps every recursion over a tree inside Python's stack
MAX_NESTED_BINDERS = 3  # each level multiplies the work by a hundred or so


def is_built_in(function: str) -> bool:
    """Whether this name, before a bracket, is one of the language's own functions."""
    return function in FUNCTIONS or function in ALIASES
