"""The value of a traced formula, from its text, to compare with the function that it came from."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from bootfit.schema.formula import Name, Node, Number, Operation, parse
from bootfit.tracing.ufuncs import OPERATORS
from bootfit.tracing.writing import Written

_UFUNC_NAMES = {operator: name for name, operator in OPERATORS.items()}


def evaluated(written: Written, values: Mapping[str, Any], field: str) -> Any:
    known = dict(values)
    for name, text in written.definitions.items():
        known[name] = _value(parse(text, field).root, known)
    return _value(parse(written.formula, field).root, known)


def _value(node: Node, known: Mapping[str, Any]) -> Any:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return known[node.name]
    assert isinstance(node, Operation)
    operands = [_value(operand, known) for operand in node.operands]
    if node.operator == "if":
        return np.where(*operands)
    # A special function is in the formula because the function called it, so its module is loaded already.
    special, name = sys.modules.get("scipy.special"), _UFUNC_NAMES[node.operator]
    if node.operator == "besseli" and special is None:
        return np.i0(operands[1])
    return (getattr(np, name, None) or getattr(special, name))(*operands)
