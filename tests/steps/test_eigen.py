import numpy as np
import pytest
from scipy.linalg import eigh

from tests.steps.jobs import assert_same_bits, column, derive, long_table, points, refusal, run, said, step, values

ENERGIES = np.array([0.3, 0.7, 1.2])
OVERLAPS = np.array([[1.0, 0.6, 0.3], [0.5, -0.8, 0.4], [0.2, 0.3, -0.9]])
TIMES = np.arange(6)
EXACT = np.einsum("in,jn,tn->tij", OVERLAPS, OVERLAPS, np.exp(-np.outer(TIMES, ENERGIES)))
MEANS = step("average", "means", group_by=["t", "i", "j"], quantities={"C": "mean(C)"})


def eigen(**keys):
    return step("eigen", "out", **{"matrix": "C", "indices": ["i", "j"], "x": "t", "reference": 1} | keys)


def noisy(configs=300):
    noise = np.random.default_rng(0).standard_normal((configs, *EXACT.shape))
    return EXACT + 0.01 * np.exp(-0.8 * TIMES)[:, None, None] * noise


def given(matrices, error=1e-7, labels=(0, 1, 2), keep=lambda t, i, j: True, **more):
    cells = [cell for cell in np.ndindex(matrices.shape) if keep(*cell)]
    t, i, j = zip(*cells, strict=True)
    keys = {"t": t, "i": [labels[k] for k in i], "j": [labels[k] for k in j]}
    keys |= {name: [value] * len(t) for name, value in more.items()}
    return points("given", keys, C=([matrices[cell] for cell in cells], error))


@pytest.mark.parametrize("keys", [{}, {"vectors_at": 3}], ids=["sorted", "fixed vectors"])
@pytest.mark.parametrize(
    "table",
    [given(EXACT), given(EXACT, keep=lambda t, i, j: i <= j), given(EXACT, labels=("smeared", "local", "wall"))],
    ids=["whole", "one triangle", "labels"],
)
def test_a_sum_of_three_states_gives_their_energies(table, keys):
    result = run(table, eigen(where="t > 1", **keys))
    expected = {(t, state): np.exp(-ENERGIES[state] * (t - 1)) for t in range(2, 6) for state in range(3)}
    assert values(result, "lambda") == pytest.approx(expected)
    assert not result.diagnostics


@pytest.mark.parametrize("vectors_at", [None, 3])
def test_errors_agree_with_a_jackknife_of_scipy_and_with_the_bootstrap(vectors_at):
    samples = noisy()

    def spectrum(matrices):
        matrices = matrices + matrices.swapaxes(1, 2)
        vectors = eigh(matrices[vectors_at or 4], matrices[1])[1][:, ::-1]
        return np.diag(vectors.T @ matrices[4] @ vectors)

    left_out = [spectrum((samples.sum(axis=0) - one) / 299) for one in samples]
    data = long_table(samples, t=TIMES, i=range(3), j=range(3))
    keys = {"vectors_at": vectors_at} if vectors_at else {}
    result = run(MEANS, eigen(**keys), data=data, sample="config", bin=1, bootstrap={"replicas": 1000})
    found = [column(result, "lambda")[4, state] for state in range(3)]
    assert [one.value for one in found] == pytest.approx(spectrum(samples.mean(axis=0)))
    assert [one.error for one in found] == pytest.approx(np.sqrt(299) * np.std(left_out, axis=0), rel=1e-3)
    assert [one.bootstrap.error for one in found] == pytest.approx([one.error for one in found], rel=0.08)
    assert_same_bits(MEANS, eigen(**keys), data=data, sample="config")


def test_where_chooses_the_operators():
    result = run(given(EXACT), eigen(where="i != 1 and j != 1 and t == 3"))
    own = EXACT[:, ::2, ::2]
    assert list(values(result, "lambda").values()) == pytest.approx(eigh(own[3], own[1])[0][::-1])


def test_other_keys_are_separate_problems_and_one_without_a_reference_does_not_stop_the_rest():
    table = given(EXACT, p=0)
    table["rows"] += given(EXACT[:, :2, :2], p=1)["rows"] + given(EXACT, keep=lambda t, i, j: t > 1, p=2)["rows"]
    result = run(table, eigen(where="t == 2"))
    assert list(column(result, "lambda")) == [(2, 0, 0), (2, 0, 1), (2, 0, 2), (2, 1, 0), (2, 1, 1)]
    assert "no eigenvalues at p = 2, since there is no whole matrix at t = 1" in said(result, "undefined")


def test_a_matrix_that_lacks_an_entry_is_named():
    result = run(given(EXACT, keep=lambda t, i, j: (t, i, j) != (4, 2, 2)), eigen())
    assert {t for t, _ in column(result, "lambda")} == {0, 1, 2, 3, 5}
    assert "t = 4 lacks the entry i = 2, j = 2" in said(result, "missing_values")


def diagonal(*columns):
    return np.array([np.diag(one) for one in zip(*columns, strict=True)])


def test_states_that_change_their_order_or_touch_are_named():
    crossing = run(given(diagonal([1, 1, 0.5, 0.2], [1, 1, 0.4, 0.3])), eigen(where="t > 0"))
    assert "change their order between t = 2 and t = 3" in said(crossing, "eigenvalues_cross")
    touching = run(given(diagonal([1, 1, 0.5, 0.3], [1, 1, 0.3, 0.299]), error=0.01), eigen(where="t > 0"))
    assert "states 0 and 1 at t = 3 are equal" in said(touching, "eigenvalues_cross")
    assert "t = 2" not in said(touching, "eigenvalues_cross")


def test_a_matrix_that_is_not_positive_is_named_and_the_other_rows_go_on():
    table = given(diagonal([2, 1, 0.5, 0.25, 0.125], [3, 1, 0.1, 0.01, -0.001]))
    result = run(table, eigen(where="t > 0"), derive("mass", m="log(lambda / lambda[t+1])"))
    assert "In step 'out': the matrix at t = 4" in said(result, "not_positive")
    assert values(result, "m", "mass")[3, 0] == pytest.approx(np.log(2))
    assert "m at t = 3, state = 1" in said(result, "undefined")
    assert "at t = 4 is not positive" in said(run(table, eigen(reference=4), derive("mass", m="lambda")), "undefined")


def test_a_replica_that_fails_at_one_time_keeps_the_others():
    table = given(diagonal([4, 1, 0.3, 0.001], [9, 1, 0.1, 0.002]), error=0.001)
    result = run(table, eigen(matrix="if(i == j, sqrt(C), 0)"), bootstrap={"replicas": 200})
    failed = {t: one.bootstrap.failed for (t, _), one in column(result, "lambda").items()}
    assert failed[3] > 10
    assert failed[2] == 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reference": 9}, "no whole matrix at t = 9; there are some at 0, 1"),
        ({"vectors_at": 1}, "every vector is an eigenvector"),
        ({"indices": ["t", "j"], "x": "i"}, "nowhere whole"),
        ({"indices": ["i", "i"]}, "three different keys"),
        ({"x": "tt"}, "did you mean"),
        ({"matrix": "C[t + 100]"}, "nowhere whole"),
        ({"matrix": "sum(C)"}, "belong in a `derive` step"),
    ],
)
def test_a_wrong_problem_is_refused(keys, cause):
    assert cause in refusal(given(EXACT), eigen(**keys))
