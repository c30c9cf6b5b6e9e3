"""Which columns the command takes for x, y and sigma, and what it says of them."""

import io

import pytest

from bootfit import Refused
from bootfit.cli.spec_keys import definitions, fit_columns, named_formulas
from bootfit.shorthand import comma_separated
from bootfit.spec_files import load_spec
from bootfit.tables import ReadOptions, read_file


def roles(header, row=None, others=(), **given):
    row = row or " ".join(["1.5"] * len(header.split()))
    headings = read_file(io.BytesIO(f"{header}\n{row}\n{row}\n{row}\n".encode()), None, ReadOptions()).headings
    keys = fit_columns(headings, "a + b*x", {"x": (), "y": None, "sigma": None, "likelihood": None} | given, others)
    return " ".join(filter(None, [*keys["x"].values(), keys["y"], keys["sigma"]]))


@pytest.mark.parametrize(
    ("header", "taken", "said"),
    [
        ("t E M", "t E M", ""),
        ("N error", "N error", ""),
        ("err x y", "x y err", ""),
        ("x y dx dy", "x y dy", "--sigma-x dx"),
        ("x y dx", "x y", "--sigma-x dx"),
        ("T dT E dE", "T E dE", "left out: dT"),
        ("t T dt dT", "t T dT", "left out: dt"),
        ("L E M E_err M_err", "L E E_err", "left out: M, M_err"),
        ("L E M M_err", "L E", "taking L as x, E as y;"),
        ("beta sigma sigma_err", "beta sigma sigma_err", ""),
        ("x y n yerr", "x y yerr", "left out: n"),
        ("a b c e", "a b c", "of 4 columns, taking a as x, b as y, c as sigma"),
    ],
)
def test_names_go_before_order_and_a_guess_is_said_aloud(capsys, header, taken, said):
    assert roles(header) == taken
    notes = capsys.readouterr().err
    assert said in notes if said else not notes


def test_columns_with_another_use_are_not_guessed():
    assert roles("L T E dE", others=["L"]) == "T E dE"
    assert roles("run a m", "32c64 0.1 2.5") == "a m"
    assert roles("x y err", likelihood="poisson") == "x y"
    assert roles("L E dE", x=["1/L"]) == "1/L E dE"
    assert roles("t dE E", sigma="dE") == "t E dE"


@pytest.mark.parametrize(
    ("header", "row"), [("x y dy", "1 ok 0.1"), ("t E dE", "1 ok 0.1"), ("#", "1 2.5eV 0.1"), ("t E s", "1 [2.5] 0.1")]
)
def test_error_bars_are_never_fitted_in_place_of_a_column_of_text(header, row):
    with pytest.raises(Refused, match="stands where x or y would"):
        roles(header, row)


def test_a_columns_number_gets_a_hint():
    with pytest.raises(Refused, match="write c2"):
        roles("a b", y="2")


def test_lists_and_names_on_a_command_line():
    assert comma_separated("a=1, b=2", "`c,d`,e") == ["a=1", "b=2", "`c,d`", "e"]
    assert named_formulas(["g = mean(y)", "mean(y==1)"], "") == {"g": "mean(y)", "mean(y==1)": "mean(y==1)"}
    assert definitions(["state(E)=exp(-E*t)"]) == {"state(E)": "exp(-E*t)"}
    with pytest.raises(Refused, match="needs a name"):
        definitions(["a*b"])
    with pytest.raises(Refused, match="two formulas"):
        named_formulas(["g=mean(x)", "g=mean(y)"], "")


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8-sig", "ж"), ("utf-16", "ж"), ("utf-16-be", "ж"), ("cp1252", "µ"), ("cp1251", "ж")]
)
def test_a_spec_may_be_in_any_encoding_that_data_may(tmp_path, encoding, name):
    text = f'kind = "average"\r\nname = "{name}"\r\n' + '[read]\r\nencoding = "cp1251"\r\n' * (encoding == "cp1251")
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert load_spec(tmp_path / "spec.toml").labels.name == name
