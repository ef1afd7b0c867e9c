import numpy as np
from helpers import Formula
from scenes import children_of, context_of

from pymoo_mgd.front.operators import MinimaCrossover


def test_it_leads_from_one_basins_bottom_to_anothers():
    context = context_of(Formula(), np.zeros((1, 3)))
    context.remember_minima(np.random.default_rng(0).integers(-2, 3, (10, 3)) / 2)
    X = children_of(MinimaCrossover, context)
    np.testing.assert_array_equal(X % 0.5, 0)
    assert 0.6 < np.count_nonzero(X, axis=1).mean() < 1.2
