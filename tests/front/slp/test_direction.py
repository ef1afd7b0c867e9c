import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core import batches
from pymoo_mgd.front.slp import direction

pytestmark = pytest.mark.parametrize("seed", range(4))


def programs(seed, r, count=3, n=5):
    random = np.random.default_rng(seed)
    dU, dC = random.normal(size=(count, 2, n)), random.normal(size=(count, r, n))
    excess, upper = -random.uniform(0.1, 2, (count, r)), np.full((count, n), 0.3)
    return random.random((count, 2)) / 9, dU, excess, dC, -upper, upper


def test_few_rows_give_the_step_of_all(seed, monkeypatch):
    program, sizes, solve = programs(seed, 300), [], direction._solve
    monkeypatch.setattr(direction, "_solve", lambda *a: sizes.append(a[2].shape[1]) or solve(*a))
    step = direction.aimed_step(*program, 0 * program[-1])[0]
    np.testing.assert_allclose(step, solve(*program), atol=1e-8)
    assert max(sizes) < 70


@pytest.mark.parametrize("fails", [False, True])
def test_the_sparse_step_is_the_dense_one_despite_a_huge_slack(seed, fails, monkeypatch):
    offsets, dU, excess, dC, lower, upper = programs(seed, 8)
    excess[:, 0] = -1e14
    if fails:
        monkeypatch.setattr(direction, "solve_interior", lambda *args: None)
    forms = dC, batches.of_matrices(map(sparse.csr_array, dC))
    dense, other = (
        direction.aimed_step(offsets, dU, excess, form, lower, upper, 0 * upper)[0]
        for form in forms
    )
    np.testing.assert_allclose(other, dense, atol=1e-3)
    assert dense.any()


def test_a_large_program_that_fails_is_not_made_dense(seed, monkeypatch):
    offsets, dU, excess, dC, lower, upper = programs(seed, 400, count=1, n=300)
    monkeypatch.setattr(direction, "solve_interior", lambda *args: None)
    form = batches.of_matrices(map(sparse.csr_array, dC))
    assert not direction.aimed_step(offsets, dU, excess, form, lower, upper, 0 * upper)[0].any()
