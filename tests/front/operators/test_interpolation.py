import numpy as np
from helpers import Formula
from scenes import children_of, context_of, diagonal

from pymoo_mgd.front.operators import Interpolation


def test_it_fills_gaps_and_passes_the_ends_along_the_pareto_set():
    X = children_of(Interpolation, context_of(Formula(), 0.4 + 0.2 * diagonal(2)))
    np.testing.assert_allclose(np.ptp(X, axis=1), 0, atol=1e-12)
    assert np.histogram(X[:, 0], [-2, 0.39, 0.41, 0.59, 0.61, 2])[0][::2].min() > 30
