"""Results that are written out by hand, so that every correlation is known."""

import math
import pickle
from typing import NamedTuple

import gvar
import pytest
import uncertainties

from bootfit.results import AnyResult

WHEN = "2026-01-01T00:00:00Z"
PROVENANCE = {
    **dict.fromkeys(("job", "dataset", "sha256", "user"), ""),
    "files": [],
    "spec": {},
    "seed": 0,
    "versions": {},
    "submitted_at": WHEN,
    "finished_at": WHEN,
    "chunks": [],
}
PAIR = [[9, 6], [6, 16]]  # their difference has the variance 13


class Library(NamedTuple):
    method: str
    error_of: object

    def numbers(self, result):
        return getattr(result, self.method)()


pytestmark = pytest.mark.parametrize(
    "library",
    [Library("to_gvar", gvar.sdev), Library("to_uncertainties", uncertainties.std_dev)],
    ids=["gvar", "ufloat"],
)


def result_of(**fields):
    return AnyResult.model_validate({"diagnostics": [], "provenance": PROVENANCE} | fields).root


def estimates(**errors):
    return {name: {"value": 10.0, "error": error} for name, error in errors.items()}


def joint(*names, covariance=PAIR):
    return {"names": names, "blocks": [{"members": list(range(len(names))), "covariance": covariance}]}


def fit(**fields):
    empty = {"points": [], "predictions": [], "curves": [], "contours": [], "cloud": {}, "refits": {}, "derived": {}}
    figures = {"chi2": 1, "ndof": 1, "q": 0.3, "error_convention": "absolute", "covariance": PAIR, "correlation": []}
    return result_of(kind="fit", names=["a", "b"], parameters=estimates(a=3, b=4, fixed=0), **empty | figures | fields)


def average(**fields):
    groups = [
        {"key": {"L": size, "T": 2.3}, "n": 9, "dropped": 0, "bin": 1, "quantities": estimates(m=error)}
        | {"covariance": [[error**2]]}
        for size, error in ((8, 3), (16, 4))
    ]
    return result_of(kind="average", names=["m"], groups=groups, **fields)


@pytest.mark.filterwarnings("error")
def test_a_fit_of_the_first_release_has_its_parameters_correlated(library):
    numbers = library.numbers(fit())
    assert library.error_of(numbers["a"] - numbers["b"]) == pytest.approx(math.sqrt(13))
    assert library.error_of(numbers["fixed"]) == 0


@pytest.mark.parametrize(
    "result", [fit(derived=estimates(c=5)), average()], ids=["derived quantities", "several groups"]
)
def test_missing_correlations_are_told(library, result):
    with pytest.warns(UserWarning, match="lacks some correlations") as told:
        library.numbers(result)
    assert told[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_derived_quantities_and_predictions_follow_the_parameters(library):
    singular = [[9, 6, 15, 3], [6, 16, 22, -10], [15, 22, 37, -7], [3, -10, -7, 13]]
    result = fit(
        derived=estimates(total=math.sqrt(37), broken=None),
        predictions=[{"x": {"x": 256}, "value": 0, "error": math.sqrt(13)}],
        joint=joint("a", "b", "total", "prediction[x = 256]", covariance=singular),
    )
    a, b, _, total, broken, predictions = library.numbers(result).values()
    assert library.error_of(a + b - total) == pytest.approx(0, abs=1e-6)
    assert library.error_of(a - b - predictions[256]) == pytest.approx(0, abs=1e-6)
    assert math.isnan(library.error_of(broken))


@pytest.mark.filterwarnings("error")
def test_groups_selections_and_steps_keep_their_correlations(library):
    groups = library.numbers(average(joint=joint("m[L = 8, T = 2.3]", "m[L = 16, T = 2.3]")))
    best = {"q": None, "evidence": None, "aic": ""}
    chosen = library.numbers(
        result_of(kind="select", candidates=[], best=best, averaged=estimates(a=3, b=4), joint=joint("a", "b"))
    )
    tables = {
        "mass": {"kind": "derive", "names": ["m"], "groups": [{"key": {"t": 9}, "quantities": estimates(m=3)}]},
        "plateau": {"kind": "fit", "names": ["M"], "groups": [{"key": {}, "quantities": estimates(M=4)}]},
    }
    result = result_of(kind="steps", steps=tables, joint=joint("mass.m[t = 9]", "plateau.M"))
    steps = library.numbers(result)
    differences = [
        groups["m"][8, 2.3] - groups["m"][16, 2.3],
        chosen["a"] - chosen["b"],
        steps["mass"]["m"][9] - steps["plateau"]["M"],
    ]
    assert list(map(library.error_of, differences)) == pytest.approx([math.sqrt(13)] * 3)
    assert f"{result['plateau']['M']:.1f}" == "10.0(4.0)"
    with pytest.raises(KeyError, match="the keys are 9"):
        result["mass"]["m"][10]


def test_converting_twice_gives_the_same_numbers_and_leaves_the_result_as_it_was(library):
    result = fit()
    assert library.error_of(library.numbers(result)["a"] - library.numbers(result)["a"]) == 0
    assert pickle.loads(pickle.dumps(result)) == result == fit()
