import numpy as np
from helpers import Formula
from scenes import children_of, context_of, diagonal

from pymoo_mgd.front.operators import Differential


def test_it_moves_coupled_variables_together():
    starts = diagonal(20)
    X = children_of(Differential, context_of(Formula(), starts))
    np.testing.assert_allclose(np.ptp(X, axis=1), 0, atol=1e-12)
    assert np.isin(X[:, 0], starts).mean() < 0.2
