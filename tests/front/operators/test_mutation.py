import numpy as np
from helpers import Formula
from scenes import children_of, context_of

from pymoo_mgd.front.operators import Mutation


def test_it_moves_few_variables_and_reaches_the_bounds():
    X = children_of(Mutation, context_of(Formula(), np.full((1, 3), 0.5)))
    assert set(np.count_nonzero(X != 0.5, axis=1)) == {1, 2}
    assert {-2, 2} <= set(X.ravel())
