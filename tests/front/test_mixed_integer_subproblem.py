import warnings
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.front import mixed_integer_subproblem as subproblem
from pymoo_mgd.solver import Scalarisation

GOAL = Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1), 0.0)


def step(costs, A, room, is_integer, radius=np.inf, curvature=0.0, H=()):
    """From x = 0 in [0, 1], for the least costs @ x with A x <= room, or = H in the last rows."""
    n, none = len(costs), np.zeros(len(costs), bool)
    bounds = Bounds(np.zeros(n), np.ones(n), np.ones(n), np.array(is_integer), none, none)
    point = Points(
        np.zeros((1, n)), np.zeros((1, 1)), -np.array([room], float), -np.array([H], float)
    )
    J = sparse.csr_array(np.vstack([costs, np.reshape(A, (-1, n))]))
    curvature = np.full(n, curvature)
    return subproblem.solve_subproblem(point, J, GOAL, curvature, radius, ~none, bounds)[0]


def test_a_continuous_variable_moves_with_its_binary_one():
    assert step([-3.0, 1.0], [1, -1], [0], [False, True]).tolist() == [1, 1]


def test_a_step_warns_of_nothing_and_leaves_the_filters_alone():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        step([-3.0, 1.0], [1, -1], [0], [False, True])
        assert warnings.filters == filters


def test_curvature_shortens_the_continuous_move_and_can_keep_the_binary_variable_off():
    continuous, binary = step([-3.0, 0.1], [1, -1], [0], [False, True], curvature=12.0)
    assert binary == 1 and 0.15 < continuous < 0.55  # the parabola is least at 0.25
    assert not step([-3.0, 1.0], [1, -1], [0], [False, True], curvature=12.0).any()


@given(st.integers(0, 999), st.integers(1, 6))
def test_the_step_is_the_best_within_the_radius(seed, radius):
    costs, weights = np.random.default_rng(seed).uniform([[-1], [0]], [[0.3], [1]], (2, 6))
    allowed = [x for x in product([0, 1], repeat=6) if weights @ x <= 1.5 and sum(x) <= radius]
    x = step(costs, weights, [1.5], [True] * 6, radius)
    assert tuple(x) in allowed
    assert costs @ x == pytest.approx((allowed @ costs).min(), abs=3 * subproblem.GAP)


def test_a_hard_program_ends_after_a_count_of_nodes_and_never_by_the_clock(monkeypatch):
    """A market split, which branch and bound would take hours to solve."""
    A, seen, run = np.random.default_rng(0).integers(100, size=(5, 40)), [], subproblem.run_highs
    monkeypatch.setattr(subproblem, "run_highs", lambda *a: seen.append(run(*a)) or seen[-1])
    steps = [step(np.ones(40), A, [], [True] * 40, H=A.sum(axis=1) // 2) for _ in range(2)]
    assert not seen[0].is_optimal and 0 < seen[0].n_iterations == seen[1].n_iterations < 2000
    np.testing.assert_array_equal(*steps)
