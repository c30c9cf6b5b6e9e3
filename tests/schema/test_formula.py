import ast
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootfit import Refused
from bootfit.schema.formula import (
    Bound,
    Call,
    Definitions,
    Name,
    Number,
    Operation,
    OtherRow,
    Text,
    doubtful_constants,
    parse,
    parse_condition,
    parse_derivation,
    parse_model,
    parse_statistic,
    refuse_mistaken_constants,
)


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
        ("np.exp(x) * scipy.special.kv(1, x) * math.pi", "exp(x) * besselk(1, x) * pi"),
        ("np.e", "2.718281828459045"),
        ("$2 / $10", "c2 / c10"),
        ("pow(a, b) + max(a, b, c)", "a^b + max(max(a, b), c)"),
        ("np.where(x < 0 or not x < 1, a, b)", "if((x < 0) or (not (x < 1)), a, b)"),
    ],
)
def test_precedence_and_spellings(text, same_as):
    assert tree(text) == tree(same_as)


@pytest.mark.parametrize(
    "name", ["ω", "lambda", "and", "not", "if", "gamma", "inf", "np", "A[s wave]", "A[t+1]", "exp", "T_c2", "A[2.2]"]
)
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
        (parse, "f(x) = a*x + b", 5, "right-hand side: a*x + b"),
        (parse, "a if x > 0 else b", 2, "if(condition, a, b)"),
        (parse, "if(x, a, b)", 3, "a condition is needed"),
        (parse, "if(x < 0, x < 1, b)", 12, "a number is needed"),
        (parse, "besselk(x)", 0, "besselk(n, x) takes two"),
        (parse, "solve(x - 1, 2*x, 0, 1)", 14, "name of a variable"),
        (parse, "solve(x - 1, u, 0, 1)", 13, "does not depend on 'u'"),
        (parse, "a * smooth(x)", 4, "`model`"),
        (parse, "sum(x)", 0, "`derive`"),
        (parse, "chi(2.4)", 0, "not a function"),
        (parse_model, "smooth(smooth(x))", 7, "outside smooth"),
        (parse_model, "a * $1", 4, "give c1 as `x`"),
        (parse_model, "if(phase == 'hot', a, b)", 9, "`per`"),
        (parse_statistic, "solve(mean(u*x) - 1, u, 0, 1)", 11, "cannot vary inside mean()"),
        (parse_derivation, "sum(sum(C))", 4, "outside other sums"),
        (parse_derivation, "trapezoid(f, 2*t)", 14, "name of a key"),
        (parse_derivation, "binder[L = 2*](T)", 13, "ends"),
        (parse_derivation, "mean(C)", 0, "belongs in"),
        (parse_condition, "L = 8", 2, "=="),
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


@given(st.text(alphabet="ax1$.e+-*/^(),<=!`'\" []ω\n\0", max_size=12) | st.text(max_size=8))
def test_any_text_parses_or_is_refused(text):
    for parser in (parse, parse_statistic, parse_condition, parse_model, parse_derivation):
        try:
            outcome = parser(text, "field").field
        except Refused as refusal:
            outcome = refusal.field
        assert outcome == "field"


def names(formula):
    return [name.name for name in formula.names()]


def test_a_calls_variable_means_nothing_outside_its_first_argument():
    formula = parse("solve(cosh(m*t) - S, m, 0, m) + integral(u, u, -inf, inf)", "field")
    assert names(formula) == ["t", "S", "m"]
    assert formula.root.operands[0].operands[1:] == (Bound("m", 0), Number(0), Name("m"))
    assert formula.root.operands[1].operands[2:] == (Number(-math.inf), Number(math.inf))


@pytest.mark.parametrize(
    ("text", "name", "keys"),
    [
        ("P[t+1]", "P", {"t": "t + 1"}),
        ("C[t = 96 - t]", "C", {"t": "96 - t"}),
        ("C[i = j, j = i]", "C", {"i": "j", "j": "i"}),
        ("C[i + 1, j]", "C", {"i": "i + 1", "j": "j"}),
        ("C[N - t]", "C", {"t": "96 - t"}),
        ("A[2.2]", "A", {"": "2.2"}),
        ("A[2.2][L/2]", "A[2.2]", {"L": "L / 2"}),
        ("A[s wave]", "A", {}),
        ("C[L - t]", "C", {}),
        ("C[t = 1, t = 2]", "C", {}),
    ],
)
def test_other_rows(text, name, keys):
    row = parse_derivation(text, "field", Definitions({"N": 96})).root
    assert (row.name, row.whole_name, bool(row.problem)) == (name, text, not keys)
    assert dict(row.keys) == {key: tree(value) for key, value in keys.items()}


def test_curves_and_labels():
    formula = parse_derivation("argmax(chi[L = 2*L, flavour = 's'](T), T, a, 3)", "field")
    assert formula.references() == [Call("chi", (("L", tree("2*L")), ("flavour", Text("s"))), (Bound("T", 0),))]
    assert names(formula) == ["a"]


DEFINED = Definitions(
    {
        "u": "(T - Tc) * L",
        "Tc": -2.5,
        "state(E)": "exp(-E*t)",
        "line(z)": "a + b*z",
        "squared(a)": "line(a)^2",
        "area(z)": "integral(z*u, u, 0, 1)",
        "hot": "not T < Tc",
        "K": "`K` + 273",
        "ratio(k)": "A[k] / B[k]",
        "eff(C, n)": "C / C[t+n]",
        "gamma": 3,
    }
)


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("u^2", "((T - -2.5) * L)^2"),
        ("state(E + d) * state(t)", "exp(-(E + d)*t) * exp(-t*t)"),
        ("squared(x)", "(a + b*x)^2"),
        ("integral(u, u, 0, u)", "integral(u, u, 0, (T - -2.5) * L)"),
        ("solve(u - 1, T, 0, 9)", "solve((T - -2.5) * L - 1, T, 0, 9)"),
        ("integral(state(E), t, 0, 1)", "integral(exp(-E*t), t, 0, 1)"),
        ("if(hot, K, `u`)", "if(not T < -2.5, K + 273, u)"),
        ("ratio(2.2) + ratio(8) + ratio('s')", "A[2.2]/B[2.2] + A[8]/B[8] + A[s]/B[s]"),
        ("gamma(gamma)", "gamma(3)"),
    ],
)
def test_definitions_are_written_out(text, same_as):
    assert parse(text, "field", DEFINED).root == tree(same_as)


def test_an_argument_is_not_captured_by_a_variable_of_the_same_name():
    assert parse("area(`u`)", "field", DEFINED).root.operands[0].operands == (Name("u"), Bound("u", 0))
    inner = parse("integral(area(u), u, 0, 1)", "field", DEFINED).root.operands[0]
    assert inner.operands[0].operands == (Bound("u", 0), Bound("u", 1))
    assert names(parse("integral(line(a), a, 0, 1)", "field", DEFINED)) == ["a", "b"]


def test_a_function_may_be_handed_a_quantity():
    assert parse_derivation("eff(P, 2)", "field", DEFINED).references() == [OtherRow("P", (("t", tree("t+2")),), "t+n")]


@pytest.mark.parametrize(
    ("defined", "text", "field", "words"),
    [
        ({"a": "b + 1", "b": "2*a"}, "1", "define.a", "by itself, through b"),
        ({"f(x)": "f(x - 1)"}, "1", "define.f", "by itself"),
        ({"u": "1 + * 2"}, "1", "define.u", "    1 + * 2\n        ^"),
        ({"u": "exq(x)"}, "u", "define.u", "did you mean 'exp'"),
        ({"f(x, x)": "x"}, "1", "define.f", "same name"),
        ({"f(2)": "x"}, "1", "define.f", "must be a name"),
        ({"pi": 3}, "1", "define.pi", "fixed meaning"),
        ({"f(x)": "x", "f(y)": "y"}, "1", "define.f", "twice"),
        ({"u": "T - 1", "f(T)": "2*u"}, "1", "define.f", "does not reach"),
        ({"f(x)": "x"}, "f(1, 2)", "field", "one argument"),
        ({"u": "mean(x)"}, "1 + u", "field", "from define.u:\n    mean(x)\n    ^"),
        ({"f0(x)": "x"} | {f"f{k + 1}(x)": f"f{k}(x) * f{k}(2*x)" for k in range(60)}, "f60(a)", "field", "limit"),
        ({"a0": "x"} | {f"a{k + 1}": f"sin(a{k})" for k in range(2000)}, "a2000", "field", "limit"),
    ],
)
def test_mistakes_in_definitions(defined, text, field, words):
    with pytest.raises(Refused) as raised:
        parse(text, "field", Definitions(defined))
    assert raised.value.field == field
    assert words in raised.value.message


@pytest.mark.parametrize("opening", ["sin(", "f(", "max(1,"])
def test_the_deepest_formula_fits_the_stack(opening):
    formula = parse_derivation(opening * 195 + "x" + ")" * 195, "field", Definitions({"f(z)": "-z"}))
    assert names(formula) == ["x"]


@pytest.mark.parametrize(("text", "words"), [("A*e^(-k*x)", "exp"), ("A*sin(2*PI*k*x)", "write pi")])
def test_constants_of_other_programs_are_not_fitted_unasked(text, words):
    model = parse_model(text, "model")
    with pytest.raises(Refused, match=words):
        refuse_mistaken_constants(model, {"A", "k", "e", "PI"})
    refuse_mistaken_constants(model, {"A", "k"})


@pytest.mark.parametrize(("text", "warnings"), [("A*e^x", 1), ("A + e*x^4", 0), ("e^2 * x^A", 0), ("e * e^(A*x)", 0)])
def test_e_is_still_a_parameter(text, warnings):
    model = parse_model(text, "model")
    refuse_mistaken_constants(model, {"A", "e"})
    assert len(doubtful_constants(model, {"A", "e"})) == warnings
