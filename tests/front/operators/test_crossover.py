import numpy as np
from helpers import Formula
from scenes import children_of, context_of, diagonal

from pymoo_mgd.front.operators import Crossover


def test_children_mix_the_variables_of_two_parents():
    X = children_of(Crossover, context_of(Formula(n_var=20), diagonal(2, 20)))
    assert np.median(np.abs(X - X.round())) < 0.02
    assert (np.ptp(X.round(), axis=1) == 1).mean() > 0.35
