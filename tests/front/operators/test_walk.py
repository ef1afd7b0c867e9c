import numpy as np
import pytest
from helpers import Formula, run
from scenes import context_of, diagonal

from pymoo_mgd import FrontMGD
from pymoo_mgd.front.operators import Walk


def winding(x):
    """The Pareto set winds through the box, and each variable has other valleys beside it."""
    y = x[:, 1:] - np.sin(6 * np.pi * x[:, :1] + np.arange(5))
    height = 2 * y**2 + 1 - np.cos(4 * np.pi * y)
    return [x[:, 0] + height[:, ::2].sum(1), 1 - x[:, 0] + height[:, 1::2].sum(1)]


def walk_of(result):
    return next(each for each in result.algorithm._driver.engine.operators if type(each) is Walk)


def test_it_leaves_a_few_variables_to_breeding():
    contexts = [context_of(Formula(n_var=n), diagonal(5, n)) for n in (4, 5)]
    for context in contexts:
        context.has_exact_jacobians = True
    assert [Walk.applies(context) for context in contexts] == [False, True]


def test_the_defaults_follow_a_narrow_valley_to_both_ends():
    problem = Formula(winding, 6, xl=np.r_[0, [-2.0] * 5], xu=np.r_[1, [2.0] * 5])
    gaps = []
    for seed in (1, 2, 3):
        F = run(problem, FrontMGD(), 6000, seed=seed).F
        gaps.append(np.diff(np.sort(np.r_[0, F[F.sum(axis=1) < 1.02, 0], 1])).max())
    assert np.median(gaps) < 0.15


@pytest.mark.parametrize("seed", [1, 2])
def test_a_whole_front_gets_no_walk(seed):
    assert walk_of(run(Formula(n_var=5), FrontMGD(), 3500, seed=seed)).record is None
