import warnings
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.mixed_integer import program
from pymoo_mgd.solver import Scalarisation

GOAL = Scalarisation(np.zeros(1), np.ones(1, bool), np.ones(1), 0.0)


def step(slopes, A, room, whole, radius=np.inf, curvature=0.0, H=()):
    """From 0 in the unit box, for the least of slopes @ x with A x <= room, or = H in last rows."""
    n, none = len(slopes), np.zeros(len(slopes), bool)
    bounds = Bounds(np.zeros(n), np.ones(n), np.ones(n), np.array(whole), none, none)
    point = Points(
        np.zeros((1, n)), np.zeros((1, 1)), -np.array([room], float), -np.array([H], float)
    )
    J = sparse.csr_array(np.vstack([slopes, np.reshape(A, (-1, n))]))
    return program.mixed_step(point, J, GOAL, np.zeros(n) + curvature, radius, ~none, bounds)[0]


def test_an_amount_moves_with_its_switch():
    assert step([-3.0, 1.0], [1, -1], [0], [False, True]).tolist() == [1, 1]


def test_a_step_warns_of_nothing_and_leaves_the_filters_alone():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filters = list(warnings.filters)
        step([-3.0, 1.0], [1, -1], [0], [False, True])
        assert warnings.filters == filters


def test_curvature_shortens_the_amount_and_can_keep_the_switch_off():
    amount, switch = step([-3.0, 0.1], [1, -1], [0], [False, True], curvature=12.0)
    assert switch == 1 and 0.15 < amount < 0.55  # the parabola is least at 0.25
    assert not step([-3.0, 1.0], [1, -1], [0], [False, True], curvature=12.0).any()


@given(st.integers(0, 999), st.integers(1, 6))
def test_the_step_is_the_best_within_the_radius(seed, radius):
    slopes, weights = np.random.default_rng(seed).uniform([[-1], [0]], [[0.3], [1]], (2, 6))
    allowed = [x for x in product([0, 1], repeat=6) if weights @ x <= 1.5 and sum(x) <= radius]
    x = step(slopes, weights, [1.5], [True] * 6, radius)
    assert tuple(x) in allowed
    assert slopes @ x == pytest.approx((allowed @ slopes).min(), abs=3 * program.GAP)


def test_a_hard_program_ends_after_a_count_of_nodes_and_never_by_the_clock(monkeypatch):
    """A market split, which branch and bound would take hours to prove."""
    A, seen, run = np.random.default_rng(0).integers(100, size=(5, 40)), [], program.run_highs
    monkeypatch.setattr(program, "run_highs", lambda *a: seen.append(run(*a)) or seen[-1])
    steps = [step(np.ones(40), A, [], [True] * 40, H=A.sum(axis=1) // 2) for _ in range(2)]
    assert not seen[0].is_optimal and 0 < seen[0].n_iterations == seen[1].n_iterations < 2000
    np.testing.assert_array_equal(*steps)
