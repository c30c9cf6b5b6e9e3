import numpy as np
import pytest

from bootfit_stats.kernels.products import product


@pytest.mark.parametrize("rows", [1, 2, 9])
def test_a_product_has_the_same_bits_for_any_number_of_columns(rows):
    rng = np.random.default_rng(rows)
    matrix, columns = np.tril(rng.normal(size=(rows, 7)), 2), rng.normal(size=(7, 50))
    whole = product(matrix, columns)
    assert whole == pytest.approx(matrix @ columns, abs=1e-13)
    for first, end in ((0, 1), (3, 19), (5, 22), (40, 50)):
        assert (product(matrix, columns[:, first:end].copy()) == whole[:, first:end]).all()
