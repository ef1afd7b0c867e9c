import numpy as np
from helpers import Formula, run

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.filter import filtered


def test_it_keeps_the_points_that_are_ahead_for_the_least_violation():
    improvements, violations = np.array([[-1, 0.1], [1, 1], [2, 5], [2, 9], [0.5, 2]]).T
    assert filtered(improvements, violations).tolist() == [1, 2]


def test_a_full_filter_keeps_violations_of_every_size():
    violations = np.r_[np.geomspace(1e-6, 0.1, 6), np.linspace(1, 2, 200)]
    kept = filtered(np.linspace(1, 2, 206), violations)
    assert len(kept) == 30 and set(range(6)) <= set(kept)


def test_the_search_leaves_a_plateau_along_a_constraint():
    """The first pump is the costliest to run. It can slow down only if another speeds up."""

    def flows(x):
        return np.clip(np.floor(x), 0, 100)

    def limits(x):
        return np.column_stack([flows(x)[:, 1:] > 75, np.maximum(305 - flows(x).sum(axis=1), 0)])

    costs = np.array([[9, 1, 2, 3], [1, 9, 5, 2]]).T
    upper = [2000, 200, 200, 200]
    problem = Formula(lambda x: flows(x) @ costs, 4, xl=0, xu=upper, n_G=4, G=limits)
    least = [run(problem, FrontMGD(descent=False), 6000, seed=s).X[:, 0].min() for s in (1, 2, 3)]
    assert np.median(least) < 100  # where the plateau begins
