import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pymoo_mgd.derivatives import sparsity
from pymoo_mgd.derivatives.sparsity import Pattern, SeedProducts, colour_rows, fewest_passes


def recover(matrices, pattern, row_weights=None):
    """The matrices from their products alone, and the passes that this took."""

    def multiply(seeds):
        asked = [matrices[point] for point in seeds.points]
        yield len(asked) * (len(seeds.left) + len(seeds.right))
        left, right = [seeds.left @ A for A in asked], [seeds.right @ A.T for A in asked]
        return SeedProducts(np.array(left), np.array(right))

    setting = matrices[0].shape, len(matrices), pattern, multiply
    job, n_passes = sparsity.recover(*setting, has_columns=True, row_weights=row_weights), 0
    try:
        while True:
            n_passes += next(job)
    except StopIteration as stop:
        return stop.value, n_passes


def band(n):
    return sparse.diags([1.0, -2.0, 3.0], [0, 1, 2], (n, n + 2)).tolil()


def assert_equal(found, expected):
    assert abs(found - sparse.csr_array(expected)).max() == 0


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(16, 90), st.integers(0, 2), st.integers(0, 2))
def test_changing_patterns_with_dense_rows_and_columns_are_recovered(seed, n, n_rows, n_columns):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(3, n, n + 5)) * (random.random((3, n, n + 5)) < 1.5 / n)
    matrices[:, :n_rows], matrices[:, :, :n_columns] = 2.0, 3.0
    found, _ = recover(list(matrices), Pattern(10 * n, 1e-9))
    for matrix, expected in zip(found, matrices, strict=True):
        assert_equal(matrix, expected)


@given(st.integers(0, 10**6))
def test_rows_of_one_colour_share_no_column(seed):
    entries = np.random.default_rng(seed).random((30, 40)) < 0.08
    colours = colour_rows(sparse.csr_array(entries))
    assert all(entries[colours == colour].sum(axis=0).max() <= 1 for colour in set(colours))
    assert ((colours < 0) == ~entries.any(axis=1)).all()


def test_a_band_is_found_in_few_passes_and_then_takes_its_colours():
    matrix, pattern = band(4000).tocsr(), Pattern(2000, 1e-9)
    assert recover([matrix], pattern)[1] < 80
    assert recover([matrix], pattern)[1] == pattern.n_passes == 3 + 1


def test_a_dense_row_and_a_dense_column_cost_a_pass_each():
    matrix, pattern = band(500), Pattern(250, 1e-9)
    matrix[7], matrix[:, 9] = 5.0, 6.0
    assert_equal(recover([matrix.tocsr()], pattern)[0][0], matrix)
    assert pattern.n_passes <= 3 + 2 + 1
    assert fewest_passes(sparse.csr_array(matrix)) <= 3 + 2


@pytest.mark.parametrize("unit", [1.0, 1e-14])
def test_a_new_entry_is_noticed_whatever_the_units_of_its_row(unit):
    units = np.where(np.arange(200) == 50, unit, 1.0)
    first, pattern = band(200), Pattern(100, 1e-9)
    second = first.copy()
    second[50, 150] = 1.0
    first, second = (sparse.diags(units) @ matrix for matrix in (first, second))
    assert_equal(recover([first, second], pattern, row_weights=1 / units)[0][1], second)


def test_a_dense_matrix_is_given_up_after_three_passes():
    pattern = Pattern(50, 1e-9)
    assert recover([np.ones((100, 100))], pattern) == (None, 3)
    assert pattern.dense
