"""The formula language. Text is parsed to a tree and never runs as code."""

from bootfit.schema.formula.definitions import Definitions
from bootfit.schema.formula.habits import doubtful_constants, refuse_mistaken_constants
from bootfit.schema.formula.parser import parse, parse_condition, parse_derivation, parse_model, parse_statistic
from bootfit.schema.formula.tree import (
    Bound,
    Call,
    Formula,
    Name,
    Node,
    Number,
    Operation,
    OtherRow,
    Text,
    column_formula,
    walk,
)
from bootfit.schema.formula.vocabulary import AVERAGES, BINDERS, FUNCTIONS, OVER_ROWS, is_built_in

__all__ = [
    "AVERAGES",
    "BINDERS",
    "FUNCTIONS",
    "OVER_ROWS",
    "Bound",
    "Call",
    "Definitions",
    "Formula",
    "Name",
    "Node",
    "Number",
    "Operation",
    "OtherRow",
    "Text",
    "column_formula",
    "doubtful_constants",
    "is_built_in",
    "parse",
    "parse_condition",
    "parse_derivation",
    "parse_model",
    "parse_statistic",
    "refuse_mistaken_constants",
    "walk",
]
