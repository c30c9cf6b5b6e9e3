"""The formula language. Text is parsed to a tree and never runs as code."""

from bootfit.schema.formula.parser import parse, parse_condition, parse_statistic
from bootfit.schema.formula.tree import (
    AVERAGES,
    Formula,
    Name,
    Node,
    Number,
    Operation,
    Text,
    column_formula,
    walk,
)

__all__ = [
    "AVERAGES",
    "Formula",
    "Name",
    "Node",
    "Number",
    "Operation",
    "Text",
    "column_formula",
    "parse",
    "parse_condition",
    "parse_statistic",
    "walk",
]
