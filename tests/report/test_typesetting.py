import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from bootfit.report.plots.wording import Wording
from bootfit.report.typesetting import collapsed_tex, tex_of, width_of

PIECES = [*"ab_$\\{}^%#&()[]+-*/`' 2", "nu", "Tc", "exp(", "mean(", "sqrt(", "χ", "é", "\\frac", "\n", "1e-9"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=9).map("".join)
FORMULAS = st.recursive(
    st.sampled_from(["a", "Tc", "nu_eff", "long_name", "2", "1e-9", "pi", "χ2"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(["({}{}{})", "exp({}{}{})", "-sqrt({}{}{})"]),
        inner,
        st.sampled_from("+-*/^"),
        inner,
    ),
    max_leaves=6,
)


@pytest.mark.parametrize(
    ("formula", "tex"),
    [
        ("Tc + A / L^(1/nu)", r"T_{\mathrm{c}} + A/L^{1/\nu}"),
        ("mean(m^4) / mean(m^2)^2", r"\langle m^{4}\rangle/\langle m^{2}\rangle^{2}"),
        ("a - (b - c)", "a - (b - c)"),
        ("a / (b*c)", r"a/(b\,c)"),
        ("a / b * c", r"(a/b)\,c"),
        ("(-a)^2 * -b", r"(-a)^{2}\,(-b)"),
        ("(a^b)^c", "(a^{b})^{c}"),
        ("a * 2", r"a \cdot 2"),
        ("exp(-E0*t)^2", r"(\mathrm{e}^{-E_{0}\,t})^{2}"),
        ("exp(-(M + d)*t)", r"\mathrm{e}^{-(M + d)\,t}"),
        ("-(a/b) * c", r"(-a/b)\,c"),
        ("Tg * Nt / Re", r"T_{g}\,N_{t}/\mathrm{Re}"),
        ("binder", None),
        ("time (s)", None),
        ("`50% {` + a", None),
    ],
)
def test_a_formula_keeps_its_meaning(formula, tex):
    assert tex_of(formula) == tex


@settings(max_examples=200, deadline=None, derandomize=True)
@given(TEXTS | FORMULAS)
def test_tex_has_balanced_braces_and_only_our_commands(text):
    tex = tex_of(text) or ""
    assert tex.count("{") == tex.count("}")
    assert not re.search(r"[$%#&~\n]", tex)
    assert set(re.findall(r"\\([a-zA-Z]+)", tex)) <= {
        "mathrm",
        "langle",
        "rangle",
        "sqrt",
        "cdot",
        "times",
        "nu",
        "chi",
        "pi",
    }


@settings(max_examples=40, deadline=None, derandomize=True)
@given(TEXTS | FORMULAS)
def test_any_text_can_be_drawn_as_a_name_a_model_a_key_or_a_label(text):
    figure, wording = Figure(), Wording({"x": text})
    for ready in (wording.of(text), wording.equation(text, text, 30), wording.place({text: text, "x": -1.0})):
        assert figure.text(0, 0, ready).get_window_extent().width < 1e4


def test_each_letter_of_a_long_name_counts_in_its_width():
    assert width_of(tex_of("amplitude_of_the_mode * nu")) == len("amplitude_of_the_modeν")


def test_an_equation_with_a_word_on_one_side_is_whole():
    assert Wording().equation("am", "a*M", 60) == r"am = $a\,M$"
    assert Wording().equation("m", "mq", 60) == "$m$ = mq"


def test_a_long_name_breaks_between_its_words():
    assert Wording().of("relaxation_time_of_the_slow_mode", 30) == "relaxation_time_of_the_slow_\nmode"


@pytest.mark.parametrize(
    ("model", "tex"),
    [
        ("smooth(u)", "m"),
        ("L^(-beta/nu) * smooth(u)", r"m\,L^{\beta/\nu}"),
        ("smooth(u) * L^(-a + b)", "m/L^{-a + b}"),
        ("A * L^g * smooth(u)", r"m/(A\,L^{g})"),
        ("smooth(u) / L", r"m\,L"),
        ("L * smooth(u) + c", None),
    ],
)
def test_a_collapse_is_labelled_by_what_it_plots(model, tex):
    assert collapsed_tex("m", model) == tex
