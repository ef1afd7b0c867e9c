import numpy as np
from helpers import Formula
from scenes import children_of, context_of, diagonal

from pymoo_mgd.front.operators import Differential


def test_it_moves_coupled_variables_together():
    starts = diagonal(20)
    X = children_of(Differential, context_of(Formula(), starts))
    np.testing.assert_allclose(np.ptp(X, axis=1), 0, atol=1e-12)
    assert np.isin(X[:, 0], starts).mean() < 0.2


def test_it_fills_gaps_and_passes_the_ends_along_the_pareto_set():
    X = children_of(Differential, context_of(Formula(), 0.4 + 0.2 * diagonal(2)), 400)
    middle, beyond = np.abs(X[:, 0] - 0.5) < 0.04, np.abs(X[:, 0] - 0.5) > 0.31
    assert middle.sum() > 80 and beyond.sum() > 30
