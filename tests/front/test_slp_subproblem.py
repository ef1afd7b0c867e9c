from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.core import stacks
from pymoo_mgd.front import slp_subproblem
from pymoo_mgd.front.slp_subproblem import Subproblems

pytestmark = pytest.mark.parametrize("seed", range(4))


def random_programs(seed, r, count=3, n=5):
    random, limits = np.random.default_rng(seed), np.full((count, n), 0.3)
    return Subproblems(
        dU=random.normal(size=(count, 2, n)),
        dC=random.normal(size=(count, r, n)),
        excess=-random.uniform(0.1, 2, (count, r)),
        offsets=random.random((count, 2)) / 9,
        lower=-limits,
        upper=limits,
    )


def made_sparse(programs):
    return replace(programs, dC=stacks.of_matrices(map(sparse.csr_array, programs.dC)))


def test_few_rows_give_the_step_of_all(seed, monkeypatch):
    programs, n_rows, solve_dense = random_programs(seed, 300), [], slp_subproblem._solve_dense

    def counting(relaxed):
        n_rows.append(relaxed.excess.shape[1])
        return solve_dense(relaxed)

    monkeypatch.setattr(slp_subproblem, "_solve_dense", counting)
    np.testing.assert_allclose(programs.solve(), solve_dense(programs), atol=1e-8)
    assert max(n_rows) < 70


@pytest.mark.parametrize("fails", [False, True])
def test_the_sparse_step_is_the_dense_one_despite_a_huge_slack(seed, fails, monkeypatch):
    programs = random_programs(seed, 8)
    programs.excess[:, 0] = -1e14
    if fails:
        monkeypatch.setattr(slp_subproblem, "solve_interior", lambda *args: None)
    momentum = np.random.default_rng(seed).uniform(-0.1, 0.1, programs.upper.shape)
    dense = programs.with_momentum(momentum).solve()
    other = made_sparse(programs).with_momentum(momentum).solve()
    np.testing.assert_allclose(other, dense, atol=1e-3)
    assert dense.any()


def test_a_large_program_that_fails_is_not_made_dense(seed, monkeypatch):
    monkeypatch.setattr(slp_subproblem, "solve_interior", lambda *args: None)
    assert not made_sparse(random_programs(seed, 400, count=1, n=300)).solve().any()
