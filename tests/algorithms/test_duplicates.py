import numpy as np
import pytest
from helpers import Formula, run
from pymoo.core.duplicate import DefaultDuplicateElimination, ElementwiseDuplicateElimination
from scipy.spatial.distance import pdist

from pymoo_mgd import FrontMGD


@pytest.mark.parametrize("options", [{}, {"ref_points": [1, 1]}], ids=str)
def test_no_two_results_are_nearer_than_the_users_epsilon(options):
    rule = DefaultDuplicateElimination(epsilon=0.05)
    result = run(Formula(), FrontMGD(eliminate_duplicates=rule, **options), 1000)
    assert pdist(result.X).min() > 0.05 and pdist(result.pop.get("X")).min() > 0.05
    assert len(result.pop) == 100
    if not options:  # the Pareto set is 1.73 long
        assert len(result.X) >= 18 and result.F.min(axis=0).max() < 1e-3


def test_a_rule_of_the_users_own():
    class SameLabel(ElementwiseDuplicateElimination):
        def is_equal(self, a, b):
            return round(a.X[0], 1) == round(b.X[0], 1)

    X = run(Formula(), FrontMGD(30, eliminate_duplicates=SameLabel()), 1000).X
    assert np.sort(X[:, 0].round(1)).tolist() == (np.arange(11) / 10).tolist()
