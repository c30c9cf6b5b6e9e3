"""Why a function could not be traced: the line at fault, and what to write there instead."""

import linecache
import math
import re
import traceback
from pathlib import Path
from types import FrameType

import numpy as np

from bootfit.tracing.graph import Untraceable
from bootfit.tracing.stand_ins import NeedsDecision, NeedsNumber

_LIBRARIES = ("bootfit", "numpy", "scipy", "pandas", "functools")
_IN_PLACE_OF_MATH = {
    **{name: f"scipy.special.{name}" for name in ("erf", "erfc", "gamma")},
    "lgamma": "scipy.special.gammaln",
    "factorial": "scipy.special.gamma(n + 1)",
    "fsum": "sum",
}
_IN_PLACE_OF_MODULE = {
    "scipy.stats": "write the density out with np.exp, or its integral with scipy.special.erf",
    "scipy.integrate": 'write the model as a formula with integral(f, u, low, high), such as "integral(u^a, u, 0, x)"',
    "scipy.optimize": "write the model as a formula with solve(f, u, low, high)",
    "scipy.interpolate": "use np.interp",
    "scipy.special": "build it from the element-wise functions, such as gamma, erf, jv and np.logaddexp",
}


def explanation(error: Exception) -> str:
    """The fault is put at the last line of the user's own code that was reached."""
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [index for index, (frame, _) in enumerate(frames) if _module(frame).partition(".")[0] not in _LIBRARIES]
    if not own:
        return _advice(error, None, "", None)
    frame, number = frames[own[-1]]
    called = frames[own[-1] + 1][0] if own[-1] + 1 < len(frames) else None
    line = linecache.getline(frame.f_code.co_filename, number, frame.f_globals).strip()
    place = f"{Path(frame.f_code.co_filename).name}, line {number}"
    return f"{_advice(error, frame, line, called)}\n    {place}" + (f": {line}" if line else "")


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def _advice(error: Exception, frame: FrameType | None, line: str, called: FrameType | None) -> str:
    library = ".".join(_module(called).split(".")[:2]) if called else ""
    if library in _IN_PLACE_OF_MODULE:
        return f"this call of {library} cannot be followed; {_IN_PLACE_OF_MODULE[library]}"
    if isinstance(error, NeedsNumber) or isinstance(error.__cause__, NeedsNumber):
        if "float" not in line and (names := _math_functions(frame, line)):
            instead = (f"{_IN_PLACE_OF_MATH.get(name, f'np.{name}')} for math.{name}" for name in names)
            return f"the math module takes only plain numbers; write {', '.join(instead)}"
        return (
            "a plain number is needed here, but this one depends on x or on a parameter. Leave out float() and "
            "dtype=float, and make an array that is to be filled with np.zeros_like(x)"
        )
    if isinstance(error, NeedsDecision):
        if called and called.f_code.co_name != "__bool__":
            return "a function that this line calls compares or sorts its arguments; write it out with np.where"
        return (
            "Python's `if`, `while`, `and`, `or`, max() and min() choose once, but this choice depends on x or on a "
            "parameter. Write np.where(condition, a, b), with & and | between conditions, or np.maximum and np.minimum"
        )
    if isinstance(error, Untraceable):
        return str(error)
    if isinstance(error, ValueError) and "broadcast" in str(error):
        return (
            "the shapes of these arrays do not match. The function is traced on a few points, so an array with a value "
            'for each point must come in as a further variable, as in x={"t": t, "background": background}'
        )
    return f"it raised {type(error).__name__}: {error}"


def _math_functions(frame: FrameType | None, line: str) -> list[str]:
    """Those that the line calls, through the module or after `from math import exp`."""
    if frame is None:
        return []
    known = {**frame.f_globals, **frame.f_locals}
    modules = [name for name, value in known.items() if value is math]
    if line:
        calls = re.findall(r"(?:(\w+)\.)?(\w+)\(", line)
    else:  # typed at a prompt, which keeps no source
        calls = [(prefix, name) for name in frame.f_code.co_names for prefix in ("", *modules)]
    found = (
        getattr(math, name, None) if prefix in modules else None if prefix else known.get(name)
        for prefix, name in calls
    )
    names = [
        function.__name__
        for function in found
        if function is not None and getattr(function, "__module__", None) == "math"
    ]
    return [name for name in dict.fromkeys(names) if name in _IN_PLACE_OF_MATH or hasattr(np, name)]
