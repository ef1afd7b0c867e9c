import numpy as np
from helpers import Formula
from scenes import children_of, context_of, evaluated

from pymoo_mgd.front.operators import Mutation


def test_it_moves_few_variables_and_reaches_the_bounds():
    X = children_of(Mutation, context_of(Formula(), np.full((1, 3), 0.5)))
    assert set(np.count_nonzero(X != 0.5, axis=1)) == {1, 2}
    assert {-2, 2} <= set(X.ravel())


def test_it_repeats_a_jump_that_paid():
    problem, mutation = Formula(), Mutation()
    context = context_of(problem, np.full((1, 3), 1.7))
    mutation.propose(1, context)
    mutation.learn(evaluated(problem, context, np.array([[1.2, 1.7, 1.7]])), context)
    assert np.isclose(np.abs(mutation.propose(200, context) - 1.7), 0.5).any(axis=1).mean() > 0.3
