import pytest

from bootfit import Refused
from bootfit.schema.checks import check_spec
from bootfit.schema.specs import parse_spec
from bootfit.schema.table import Heading

COLUMNS = [
    *(Heading(name=name) for name in ("L", "T", "err", "run")),
    Heading(name="phase", kind="text", example="hot"),
]
FIT = {"kind": "fit", "model": "a + b/L", "x": "L", "y": "T", "sigma": "err"}
RAW = {"kind": "fit", "model": "a + b/L", "x": "L", "y": "mean(T)"}
AVERAGE = {"kind": "average", "quantities": {"t": "mean(T)"}}
SELECT = {"kind": "select", "x": "L", "y": "T", "sigma": "err"}


def checked(spec, columns=COLUMNS):
    return check_spec(parse_spec(spec), columns)


@pytest.mark.parametrize(
    ("spec", "field", "words"),
    [
        ({}, "kind", "required"),
        ({"kind": "fitt"}, "kind", "did you mean 'fit'"),
        ({"kind": ["fit"]}, "kind", "not a kind"),
        (FIT | {"sigmma": "err"}, "sigmma", "did you mean 'sigma'"),
        (RAW | {"bootstrap": {"replica": 5}}, "bootstrap.replica", "did you mean 'replicas'"),
        (FIT | {"parameters": {"a": {"strat": 1}}}, "parameters.a.strat", "did you mean 'start'"),
        (FIT | {"contours": [{"parameter": []}]}, "contours[0].parameter", "did you mean 'parameters'"),
        ({"kind": "fit", "x": "L", "y": "T"}, "model", "required"),
        (FIT | {"data": "a.dat"}, "data", "client"),
        (FIT | {"x": 3}, "x", "a column"),
        (FIT | {"levels": [68]}, "levels[0]", "less than 1"),
        (FIT | {"profile": "yes"}, "profile", "table"),
        (RAW | {"bin": 0}, "bin", "at least 1"),
        (RAW | {"bootstrap": {"replicas": 10**12}}, "bootstrap.replicas", "2147483647"),
        (FIT | {"parameters": {"a": float("nan")}}, "parameters.a.start", "finite"),
        (FIT | {"parameters": {"a": {"min": 1, "max": 1}}}, "parameters.a", "below"),
        (FIT | {"parameters": {"a": {"start": 0, "min": 1}}}, "parameters.a", "outside"),
        (FIT | {"parameters": {"a": {"fixed": True}}}, "parameters.a", "start"),
        (FIT | {"parameters": {"c": 1}}, "parameters.c", "not a parameter"),
        (FIT | {"y": "energy"}, "y", "no column 'energy'"),
        (FIT | {"y": "c6"}, "y", "no column"),
        (FIT | {"y": "phase"}, "y", "text, such as 'hot'"),
        (FIT | {"model": "2*L"}, "model", "no parameter"),
        (FIT | {"model": "a + b*T"}, "model", "none of the variables"),
        (FIT | {"model": "a + b*l"}, "model", "none of the variables"),
        (FIT | {"where": "L == 'hot'"}, "where", "without quotes"),
        (FIT | {"where": "phase > 1"}, "where", "text"),
        (FIT | {"bootstrap": {}}, "bootstrap", "simulate"),
        (FIT | {"bin": 5}, "bin", "raw data"),
        (FIT | {"correlated": True}, "correlated", "sample"),
        (FIT | {"svd_cut": 0.1}, "svd_cut", "correlated"),
        (FIT | {"covariance": [[1]]}, "covariance", "not both"),
        (FIT | {"sigma": None, "covariance": [[1, 0]]}, "covariance", "square"),
        (FIT | {"sigma": None, "parameters": {"a": {"prior": [0, 1]}}}, "parameters.a.prior", "error bars"),
        (RAW | {"sigma": "err"}, "sigma", "jackknife"),
        (RAW | {"y": "run * mean(T)"}, "y", "inside mean()"),
        (FIT | {"derived": {"d": "1/c"}}, "derived.d", "not a parameter"),
        (FIT | {"derived": {"a": "1/b"}}, "derived.a", "already"),
        (FIT | {"derived": {"d": "a"}, "parameters": {"a": {"per": "run"}}}, "derived.d", "pick one"),
        (FIT | {"profile": {"parameters": ["z"]}}, "profile.parameters", "not a parameter"),
        (FIT | {"contours": [{"parameters": ["a", "a"]}]}, "contours[0].parameters", "different"),
        (FIT | {"predict": {"T": [1]}}, "predict.T", "not a variable"),
        (FIT | {"x": ["L", "run"], "predict": {"L": [1]}}, "predict", "'run'"),
        (FIT | {"x": ["L", "run"], "predict": {"L": [1, 2], "run": [1, 2, 3]}}, "predict.L", "pair up"),
        (AVERAGE | {"quantities": {"t": "T"}}, "quantities.t", "inside mean()"),
        (AVERAGE | {"quantities": {"t": "2"}}, "quantities.t", "needs mean()"),
        (AVERAGE | {"group_by": ["size"]}, "group_by", "no column"),
        (SELECT, "candidates", "degrees"),
        (SELECT | {"degrees": [1, 1]}, "degrees", "twice"),
        (SELECT | {"candidates": [{"model": "a*L", "where": "t > 1 +"}]}, "candidates[0].where", "ends"),
    ],
)
def test_a_bad_spec_is_refused_with_field_and_cause(spec, field, words):
    with pytest.raises(Refused) as raised:
        checked(spec)
    assert raised.value.field == field
    assert words in raised.value.message


def test_only_the_columns_that_a_job_reads_are_used():
    assert checked(RAW | {"where": "row > 5 and phase != 'hot'"}).columns == {0, 1, 4}


def test_a_column_is_found_by_name_by_case_or_by_position():
    columns = [Heading(name=name) for name in ("t", "T", "Err", "E", "E")]
    for formula, position in {"t": 0, "T": 1, "err": 2, "c5": 4}.items():
        assert checked({"kind": "average", "quantities": {"q": f"mean({formula})"}}, columns).columns == {position}


@pytest.mark.parametrize(("names", "name"), [(["E", "E"], "E"), (["Ab", "aB"], "ab"), (["t", "C1"], "c1")])
def test_an_ambiguous_name_is_refused(names, name):
    with pytest.raises(Refused, match="could be column 1"):
        checked({"kind": "average", "quantities": {"q": f"mean({name})"}}, [Heading(name=one) for one in names])


def test_without_quantities_every_column_of_numbers_is_averaged():
    columns = [*COLUMNS, Heading(name="E (eV)"), Heading(name="err"), Heading(name="pi")]
    assert checked({"kind": "average", "group_by": "L"}, columns).spec.quantities == {
        "T": "mean(T)",
        "c3": "mean(c3)",
        "run": "mean(run)",
        "E (eV)": "mean(`E (eV)`)",
        "c7": "mean(c7)",
        "pi": "mean(`pi`)",
    }


def test_a_spec_with_its_defaults_is_the_same_spec():
    spec = parse_spec(RAW | {"parameters": {"a": 1, "b": {"min": 0, "max": float("inf")}}, "bootstrap": {}})
    assert parse_spec(spec.model_dump(mode="json")) == spec
    assert (spec.parameters["a"].start, spec.parameters["b"].max, spec.bootstrap.replicas) == (1, None, 10_000)
