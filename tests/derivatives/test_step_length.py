"""FrontMGD computes no Jacobians of trees, tables and rounded variables, and does not warn."""

import numpy as np
import pytest
from helpers import (
    Formula,
    OnePoint,
    Spy,
    distances,
    noted_warnings,
    off_diagonal,
    point_distances,
    run,
)
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD

RANDOM = np.random.default_rng(0)
SAMPLES = RANDOM.uniform(-2, 2, (400, 3))
LABELS = distances(SAMPLES) + RANDOM.normal(size=(400, 2))
CUTS, ERRORS = np.sort(RANDOM.uniform(-2, 2, 300)), 0.02 * RANDOM.normal(size=301)


def stumps(x):
    """Many small jumps of either sign, as boosted trees have."""
    cells = np.searchsorted(CUTS, x)
    return distances(np.r_[-2, CUTS][cells]) + ERRORS[cells].sum(axis=1, keepdims=True)


def neighbours(x):
    nearest = np.linalg.norm(x[:, None] - SAMPLES, axis=2).argsort(axis=1)[:, :5]
    return LABELS[np.sort(nearest)].mean(axis=1)


def beside_a_formula(function):
    return lambda x: np.column_stack([function(x)[:, 0], distances(x)[:, 1]])


def printed(digits):
    return lambda x: np.vectorize(lambda f: float(f"{f:.{digits}g}"))(distances(x))


@np.errstate(all="ignore")
def is_found(problem, seed):
    algorithm = FrontMGD(10, jacobian="finite").setup(problem, seed=seed)
    algorithm.next()
    evaluator = algorithm._driver.evaluator
    evaluator.begin("prepare_finite_differences")
    evaluator.complete(algorithm._caller)
    return np.any(evaluator.derivatives.accuracy.piecewise_constant)


@pytest.mark.parametrize(
    ("problem", "jacobian"),
    [
        (Formula(stumps), "finite"),
        (Formula(beside_a_formula(stumps)), "finite"),
        (Formula(beside_a_formula(neighbours)), "finite"),
        (Formula(lambda x: distances(np.round(25 * x) / 25)), "auto"),
        (OnePoint(lambda x: point_distances(np.array([int(9 * v) for v in x]) / 9)), "auto"),
    ],
    ids=["trees", "trees and a formula", "neighbours and a formula", "round", "int"],
)
def test_no_jacobians_and_no_warning(problem, jacobian):
    with noted_warnings() as texts:
        result = run(problem, FrontMGD(jacobian=jacobian, batch_size=40), 700)
    assert not result.algorithm.n_jac and not texts
    assert np.median(off_diagonal(result.X)) < 0.5


@pytest.mark.parametrize(
    "problem",
    [
        Formula(printed(4)),
        Formula(lambda x: np.round(distances(x), 2)),
        Formula(lambda x: np.pi * printed(5)(x)),
        Formula(lambda x: distances(np.column_stack([np.round(x[:, 0]), x[:, 1:]]))),
        Formula(lambda x: np.minimum(distances(x), [3, np.inf])),
        Formula(n_G=1, G=lambda x: stumps(x)[:, 0] - 5),
    ],
    ids=["digits", "decimals", "other units", "one variable", "a plateau", "a constraint"],
)
def test_what_has_useful_gradients_is_not_taken_for_a_tree(problem):
    assert not any(is_found(problem, seed) for seed in range(5))


def test_a_wrong_gradient_of_zero_is_not_taken_for_a_tree():
    problem = Formula(dF=lambda x: np.zeros((len(x), 2, 3)))
    with pytest.warns(UserWarning, match="own derivative"):
        algorithm = run(problem, FrontMGD(10), 300).algorithm
    assert algorithm.jacobian_source == "autograd" and algorithm.n_jac  # a tree gets no Jacobians


def test_steps_that_agree_on_one_tread_of_a_staircase_are_not_chosen():
    problem = Formula(lambda x: distances(x) + 3e-6 * np.floor(1e6 * x[:, :1]))
    X = np.random.default_rng(0).uniform(-1, 1, (8, 3))
    for seed in range(10):
        algorithm = MGD(sampling=X, direction=Spy(), jacobian="finite")
        dF = minimize(problem, algorithm, ("n_gen", 2), seed=seed).algorithm.direction.dF
        np.testing.assert_allclose(dF[:, 0, 0], 2 * X[:, 0] + 3, atol=0.3)
