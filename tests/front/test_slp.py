import numpy as np
import pytest
from helpers import Formula
from scenes import context_of, diagonal, evaluated

from pymoo_mgd.core import stacks
from pymoo_mgd.front.slp import Iterates, Step


@pytest.mark.parametrize("form", [stacks.as_dense, stacks.as_sparse])
@pytest.mark.parametrize("limit", [0.1, 1e-4])
def test_a_restoration_step_goes_straight_back_within_its_limit(form, limit):
    problem = Formula(n_G=1, G=lambda x: (x**2).sum(axis=1) - 1)
    context, X = context_of(problem, diagonal(5)), np.array([[0.6, 0.8, 0.1], [0.1, 0.6, 0.8]])
    points, bounds = evaluated(problem, context, X), context.bounds
    iterates = Iterates.at(points, np.zeros((2, 2)), np.full(X.shape, limit))
    iterates.take_jacobians(form(np.stack([2 * X, 2 * (X - 1), 2 * X], axis=1)), bounds)
    iterates.is_restoring[0] = True
    step = Step.of(iterates, context.archive, bounds)
    off_the_normal = np.linalg.norm(np.cross(step.p, X), axis=1) / np.linalg.norm(step.p, axis=1)
    assert off_the_normal[0] < 1e-9 < off_the_normal[1]
    assert np.abs(step.p).max() <= limit * (1 + 1e-9)
    assert evaluated(problem, context, step.X).feasible[0] == (limit == 0.1)
