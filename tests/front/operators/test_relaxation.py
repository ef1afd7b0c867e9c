import numpy as np
from helpers import Formula
from scenes import children_of, context_of

from pymoo_mgd.front.operators import Relaxation


def test_it_breeds_beyond_an_infeasible_band():
    problem = Formula(n_G=1, G=lambda x: 1.5 - x[:, 0])
    context = context_of(problem, np.array([[1.9, 1.9, 1.9], [0.5, 0.5, 0.5]]))
    assert context.archive.points.X.tolist() == [[1.9] * 3]
    assert (children_of(Relaxation, context) == 0.5).any(axis=1).mean() > 0.45


def test_it_sits_out_where_there_are_no_constraints():
    assert not Relaxation.applies(context_of(Formula(), np.eye(3)))
