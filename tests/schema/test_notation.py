import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootfit.schema.notation import distances, formatted, percent, with_error
from bootfit.schema.specs import ONE_SIGMA, TWO_SIGMA


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.93153, 0.07571, "0.932(76)"),
        (-2.0034, 0.0219, "-2.003(22)"),
        (0.5, 0.0996, "0.50(10)"),
        (12.34, 1.23, "12.3(1.2)"),
        (1234.5, 23.0, "1234(23)"),
        (123456, 2345, "1.235(23)e5"),
        (5.0881e-5, 3.9e-7, "5.088(39)e-5"),
        (-0.0001, 0.25, "0.00(25)"),
        (1e-13, 0.0048, "0.0000(48)"),
        (0.1, 0.0, "0.1(0)"),
        (2.5, None, "2.5(?)"),
        (None, None, "undefined"),
    ],
)
def test_value_with_error(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e3, 1e3), st.floats(1e-6, 1e3), st.integers(-290, 290))
def test_the_text_reads_back_to_within_its_rounding(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    digits, bracket, exponent = re.fullmatch(r"([-\d.]+)\(([\d.]+)\)(e-?\d+)?", with_error(value, error)).groups("")
    last_place = 1 if "." in bracket else 10.0 ** -len(digits.partition(".")[2])
    assert float(digits + exponent) == pytest.approx(value, abs=0.051 * error)
    assert float(bracket + exponent) * last_place == pytest.approx(error, rel=0.051, abs=0)


def test_limits():
    assert distances(0.93153, 0.85627, 1.00889) == "+0.077 -0.075"
    assert distances(-0.257, None, 0.1452) == "+0.40 -open"
    assert distances(0.0, 0.0, 0.0234) == "+0.023 -0"
    assert distances(1.0, 1.1, 1.5) == "+0.50 +0.10"
    assert distances(5e-5, 4.96e-5, 5.039e-5) == "+3.9e-7 -4.0e-7"


def test_levels():
    assert [percent(level) for level in (ONE_SIGMA, TWO_SIGMA, 0.95, 0.9973)] == ["68.3%", "95.4%", "95%", "99.73%"]


@pytest.mark.parametrize(
    ("value", "error", "spec", "text"),
    [
        (0.93153, 0.07571, "", "0.932(76)"),
        (0.93153, 0.07571, ".4f", "0.9315(757)"),
        (0.93153, 0.07571, "+.2f", "+0.93(8)"),
        (0.93153, 0.07571, ".1u", "0.93(8)"),
        (0.93153, 0.07571, ".1%", "93.2(7.6)%"),
        (0.93153, 0.07571, "12", "   0.932(76)"),
        (0.93153, 0.07571, "*<10.2f", "0.93(8)***"),
        (-12.345, 1.234, "+.2f", "-12.35(1.23)"),
        (1234.4, 23.0, ".0f", "1234(23)"),
        (5.0881e-5, 3.9e-7, ".2e", "5.09(4)e-05"),
        (1.5, 0.0213, ".4g", "1.500(21)"),
        (123456, 2345, ".3", "1.23(2)e+05"),
        (2.5, None, ".2f", "2.50(?)"),
        (None, None, "+10.2f", " undefined"),
    ],
)
def test_format_specs(value, error, spec, text):
    assert formatted(value, error, spec) == text


@pytest.mark.parametrize("spec", ["d", ".0u", "s", ".f"])
def test_a_format_that_means_nothing_is_refused(spec):
    with pytest.raises(ValueError, match=r"try \.3f"):
        formatted(1.0, 0.1, spec)
