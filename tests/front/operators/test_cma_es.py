import numpy as np
import pytest
from helpers import Formula, run
from scenes import context_of, diagonal

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators.cma_es import CovarianceAdaptation, Gaussian


@pytest.mark.parametrize("seed", range(3))
def test_the_distribution_learns_a_narrow_valley(seed):
    random, n = np.random.default_rng(seed), 6
    root = np.linalg.qr(random.normal(size=(n, n)))[0] * np.geomspace(1, 300, n)
    gaussian = Gaussian.around(np.ones(n), sigma=0.5)
    for _ in range(170):
        X = gaussian.sample(random.normal(size=(20, n)))
        gaussian.adapt(X[np.linalg.norm(X @ root, axis=1).argsort()])
    assert np.linalg.norm(gaussian.mean @ root) < 1e-4
    assert np.linalg.cond(root.T @ gaussian.C @ root) < 50


def test_the_defaults_see_through_coupled_local_optima():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]

    def rastrigin(x):
        z = (x - 0.4) @ turn * 2.5
        return [np.sum((x + 1) ** 2, 1), np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z), 1)]

    problem = Formula(rastrigin, 10)
    best = [run(problem, FrontMGD(), 8000, seed=seed).F[:, 1].min() for seed in range(5)]
    assert np.median(best) < 9


def test_it_waits_until_the_run_could_pay_for_learning_its_matrix():
    context, applies = context_of(Formula(n_var=10), diagonal(5, 10)), []
    for context.spent, context.jacobian_price in [(900, 10), (1000, 10), (3900, 2), (4000, 2)]:
        applies.append(CovarianceAdaptation.applies(context))
    assert applies == [False, True, False, True]


def test_beside_exact_jacobians_it_waits_for_a_sign_of_local_optima():
    context = context_of(Formula(n_var=10), diagonal(5, 10))
    context.spent, context.jacobian_price, context.has_exact_jacobians = 9000, 2, True
    assert not CovarianceAdaptation.applies(context)
    context.n_multimodal_steps = np.array([0, 1])
    assert CovarianceAdaptation.applies(context)


def test_restarts_take_the_rugged_end_first_and_begin_at_a_random_start_for_an_end():
    starts = np.vstack([diagonal(5, 10), np.random.default_rng(0).uniform(-2, -1, (20, 10))])
    context, operator, found = context_of(Formula(n_var=10), starts), CovarianceAdaptation(), []
    context.starts = context.starts[context.starts.X[:, 0] < 0]  # None of them is on the front.
    context.n_multimodal_steps = np.array([1, 9])
    for _ in range(3):
        operator.gaussian = None
        operator.propose(1, context)
        found.append((operator.weights.tolist(), bool(operator.gaussian.mean.max() < 0)))
    assert found == [([0, 1], True), ([0.5, 0.5], False), ([1, 0], True)]


def test_the_middle_comes_first_where_the_objectives_are_equally_rugged():
    context, operator = context_of(Formula(n_var=10), diagonal(5, 10)), CovarianceAdaptation()
    context.n_multimodal_steps = np.array([7, 9])
    operator.propose(1, context)
    assert operator.weights.tolist() == [0.5, 0.5]
