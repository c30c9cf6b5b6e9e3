import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bootfit import Refused
from bootfit.schema.specs import parse_spec
from bootfit_service.web.spec_text import as_toml, keys_in, line_of
from tests.report.results import CROSSING_SPEC, LINE_FIT

TEXT = """kind = "steps"
[[steps]]
name = "a"
[steps.quantities]
m = "mean(x)"
[[steps]]
name = "b"
parameters = { A = 1 }
[steps.quantities]
n = "1"
"m" = "2"
"""


def round_trip(spec):
    return parse_spec(tomllib.loads(as_toml(parse_spec(spec).model_dump(mode="json"))))


@pytest.mark.parametrize(
    "spec",
    [
        CROSSING_SPEC | {"bootstrap": True},
        LINE_FIT
        | {"profile": True, "parameters": {"a": {"prior": [1, 1e-30]}}, "contours": [{"parameters": ["a", "b"]}]},
        {"kind": "select", "x": "x", "candidates": [{"parts": [{"model": "a", "y": "y", "where": "x > 1"}]}]},
    ],
)
def test_a_spec_comes_back_from_its_text(spec):
    assert round_trip(spec) == parse_spec(spec)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.dictionaries(st.text(), st.text(), max_size=6))
def test_any_names_come_back(quantities):
    assert round_trip({"kind": "average", "quantities": quantities}).quantities == quantities


@pytest.mark.parametrize(
    ("field", "line"),
    [
        ("steps[0].quantities.m", 5),
        ("steps[1].quantities.m", 11),
        ("steps[1].parameters.A.min", 8),
        ("steps[1].y", 6),
        ("bin", None),
    ],
)
def test_a_mistake_is_found_on_its_line(field, line):
    assert line_of(Refused("", field), TEXT) == line


@pytest.mark.parametrize("text", ['kind = "fit"\nmodel = a\nx = "x"', '{"kind": "fit",\n"model": a,\n"x": "x"}'])
def test_a_mistake_of_syntax_has_its_line(text):
    with pytest.raises(Refused) as caught:
        keys_in(text)
    assert line_of(caught.value, text) == 2
