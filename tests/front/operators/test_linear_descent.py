import numpy as np
from helpers import Formula, off_diagonal
from scenes import context_of, diagonal, run_with

from pymoo_mgd.core import stacks
from pymoo_mgd.front.operators import LinearDescent


def test_it_descends_across_kinks():
    def kinked(x):
        rough = np.abs(x[:, 1:] - 0.3).mean(axis=1)
        return [x[:, 0] + rough, 1 - x[:, 0] + rough]

    F = run_with([LinearDescent], Formula(kinked, 40, xl=0, xu=1), 3000).F
    assert np.median(F.sum(axis=1)) < 1.01


def test_it_restores_feasibility():
    starts = np.random.default_rng(0).uniform(-2, -1, (10, 3))
    problem = Formula(n_G=1, G=lambda x: 1.5 - x.sum(axis=1))
    assert np.median(off_diagonal(run_with([LinearDescent], problem, 1500, starts).X)) < 0.05


def test_it_saves_up_for_two_steps_where_jacobians_are_expensive():
    context = context_of(Formula(), diagonal(5))
    context.jacobian_price = 400
    assert LinearDescent().smallest_batch(100, context) > 500


def test_it_descends_with_sparse_jacobians(watch):
    is_sparse = watch(LinearDescent, lambda operator, context: stacks.is_sparse(operator.active.J))
    problem = Formula(n_var=100, n_G=99, G=lambda x: x[:, 1:] - x[:, :-1] - 0.1)
    result = run_with([LinearDescent], problem, 2000)
    assert is_sparse and all(is_sparse)
    assert np.median(off_diagonal(result.X)) < 0.3
