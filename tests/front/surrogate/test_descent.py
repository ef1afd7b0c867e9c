from dataclasses import replace

import numpy as np
import pytest
from helpers import Formula, distances
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import context_of

from pymoo_mgd.front.surrogate.descent import corrected, descend
from pymoo_mgd.front.surrogate.problem import SurrogateProblem

STARTS = np.random.default_rng(0).uniform(-2, 2, (60, 3))


def fitted(problem):
    """The surrogate is nearly exact for these problems, which are quadratic."""
    context = context_of(problem, STARTS)
    starts, no_margins = context.starts, np.zeros(problem.n_ieq_constr + 1)
    surrogate = SurrogateProblem.fit(starts, starts, no_margins, context.bounds, context.random)
    return surrogate, replace(context.archive, ideal=np.zeros(2), extent=np.full(2, 3.0)), context


def descended(problem, X, ref_points, regions=None):
    surrogate, front, context = fitted(problem)
    first_moves = np.full((len(X), 1), 0.2)
    return descend(surrogate, X, ref_points, first_moves, front, regions or context.bounds)


def test_searchers_reach_the_front_where_their_reference_points_lead():
    X = descended(Formula(), STARTS, np.zeros((60, 2)))[-1].X
    assert np.median(np.abs(X - 0.5).max(axis=1)) < 0.05


def test_a_far_reference_point_leads_to_an_end():
    X = descended(Formula(), STARTS, np.tile([0.0, 10.0], (60, 1)))[-1].X
    assert np.median(np.abs(X).max(axis=1)) < 0.1


def test_searchers_follow_a_constraint():
    problem = Formula(n_G=1, G=lambda x: x[:, 0] + 0.5 - x[:, 1])
    X = descended(problem, STARTS, np.zeros((60, 2)))[-1].X
    assert np.median(np.abs(X - [0.25, 0.75, 0.5]).max(axis=1)) < 0.05


@pytest.mark.parametrize("key", ["G", "H"])
def test_a_correction_takes_the_shortest_way_onto_a_curved_constraint(key):
    problem = Formula(**{f"n_{key}": 1, key: lambda x: 1 - distances(x)[:, 0]})
    surrogate, _, context = fitted(problem)
    X = 0.98 * STARTS / np.linalg.norm(STARTS, axis=1, keepdims=True)
    points = corrected(surrogate, X, context.bounds)
    assert len(points) == 60 and not surrogate.at(X).feasible.any()
    np.testing.assert_allclose(np.linalg.norm(points.X - X, axis=1), 0.02, rtol=0.05)


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(0, 1))
def test_no_step_leaves_its_region_even_under_contradictory_constraints(seed, width):
    problem = Formula(n_G=3, G=lambda x: np.column_stack([1 - x[:, 0], x[:, 0], 0 * x[:, 0] + 1]))
    random = np.random.default_rng(seed)
    X = random.uniform(-1, 1, (8, 3))
    regions = replace(fitted(problem)[2].bounds, lower=X - width, upper=X + width)
    for points in descended(problem, X, random.random((8, 2)), regions):
        assert ((regions.lower <= points.X) & (regions.upper >= points.X)).all()
