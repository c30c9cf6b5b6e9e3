import ast
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootfit import Refused
from bootfit.schema.formula import Name, Number, Operation, parse, parse_condition, parse_statistic


def tree(text):
    return parse(text, "model").root


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("-x^2", "-(x^2)"),
        ("a^b^c", "a^(b^c)"),
        ("a**b", "a^b"),
        ("a^-b*c", "(a^(-b))*c"),
        ("a - b - c", "(a - b) - c"),
        ("a / b * c", "(a / b) * c"),
        ("a − b", "a - b"),
        ("+a", "a"),
        ("ln(x) + arctan(x)", "log(x) + atan(x)"),
        ("`x`", "x"),
    ],
)
def test_precedence_and_spellings(text, same_as):
    assert tree(text) == tree(same_as)


@pytest.mark.parametrize("name", ["ω", "lambda", "and", "exp", "T_c2", "A[2.2]"])
def test_names(name):
    assert tree(name) == Name(name)


def test_pi_is_a_number_unless_quoted():
    assert tree("pi") == Number(math.pi)
    assert tree("`pi`") == Name("pi")
    assert tree("`rcut (Ang)`") == Name("rcut (Ang)")


def test_conditions():
    def condition(text):
        return parse_condition(text, "where").root

    assert condition("1 <= t < 9") == condition("(1 <= t) and (t < 9)")
    assert condition("a < 1 or not b < 2 and c < 3") == condition("(a < 1) or ((not (b < 2)) and (c < 3))")


@pytest.mark.parametrize(
    ("parser", "text", "at", "words"),
    [
        (parse, "a + x.__class__", 5, "no meaning"),
        (parse, "__import__('os')", 0, "not a function"),
        (parse, "a + 2x", 5, "operator"),
        (parse, "a * (x + 1", 4, "never closed"),
        (parse, "a * x)", 5, "closes nothing"),
        (parse, "a +", 3, "ends"),
        (parse, "a * exq(x)", 4, "did you mean 'exp'"),
        (parse, "exp(a, x)", 0, "one argument"),
        (parse, "a * x²", 5, "^2"),
        (parse, "y = a*x", 2, "right-hand side"),
        (parse, "1e999 * a", 0, "too large"),
        (parse, "a * (x > 1)", 7, "comparisons"),
        (parse, "a * mean(x)", 4, "belongs in"),
        (parse_statistic, "mean(x - mean(x))", 9, "outside other averages"),
        (parse_statistic, "cov(x)", 0, "two arguments"),
        (parse_condition, "L + 1", 2, "condition"),
        (parse_condition, "L > 1 && T < 2", 6, "'and'"),
        (parse_condition, "L < 'hot'", 4, "quoted text"),
    ],
)
def test_errors_point_at_the_place(parser, text, at, words):
    with pytest.raises(Refused) as raised:
        parser(text, "field")
    cause, quoted, caret = raised.value.message.split("\n")
    assert (raised.value.field, quoted.strip()) == ("field", text)
    assert words in cause
    assert caret.index("^") - quoted.index(text) == at


@pytest.mark.parametrize("text", ["(" * 3000 + "x" + ")" * 3000, "-" * 3000 + "x", "x" + "+x" * 3000, "x" * 200_000])
def test_huge_formulas_meet_a_limit(text):
    with pytest.raises(Refused, match="limit"):
        tree(text)


def from_python(node):
    operators = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
    match node:
        case ast.BinOp(left, op, right):
            return Operation(operators[type(op)], (from_python(left), from_python(right)))
        case ast.UnaryOp(_, operand):
            return Operation("neg", (from_python(operand),))
        case ast.Call(function, arguments):
            return Operation(function.id, tuple(map(from_python, arguments)))
        case ast.Name(name):
            return Name(name)
    return Number(node.value)


texts = st.recursive(
    st.sampled_from(["x", "b", "2", "0.5", "1e-3", ".25"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "exp", "sin"]), inner)
        | st.builds("-{}".format, inner)
    ),
)


@given(texts)
def test_the_grammar_is_pythons(text):
    assert tree(text) == from_python(ast.parse(text, mode="eval").body)


@given(st.text(alphabet="ax1.e+-*/^(),<=!`'\" []ω\n\0", max_size=12) | st.text(max_size=8))
def test_any_text_parses_or_is_refused(text):
    for parser in (parse, parse_statistic, parse_condition):
        try:
            outcome = parser(text, "field").field
        except Refused as refusal:
            outcome = refusal.field
        assert outcome == "field"
