import numpy as np
import pytest
from helpers import Formula, off_centre, run
from pymoo.problems import get_problem
from scenes import children_of, context_of, evaluated

from pymoo_mgd.front.operators import Mutation, mutation


def test_it_moves_few_variables_and_reaches_the_bounds():
    context = context_of(Formula(), np.full((1, 3), 0.5))
    X = context.mutated(context.parents(200))
    assert set(np.count_nonzero(X != 0.5, axis=1)) == {1, 2}
    X = children_of(Mutation, context, 400)  # with no minima known, a hop stays in place
    assert set(np.count_nonzero(X != 0.5, axis=1)) - {0} == {1, 2}
    assert {-2, 2} <= set(X.ravel())


def children_after(reached, merging=True):
    """From (1.7, 1.7, 1.7), once these points have been evaluated."""
    problem, operator = Formula(), Mutation()
    context = context_of(problem, np.full((1, 3), 1.7))
    operator.propose(len(reached), context)
    operator.learn(evaluated(problem, context, np.array(reached)), np.ones(len(reached)), context)
    if not merging:  # which would repeat the winning move too
        operator.wins = operator.wins[:0]
    return np.vstack([context.bounds.nearest(operator.propose(20, context)) for _ in range(20)])


@pytest.mark.parametrize(("reached", "repeated"), [(1.2, True), (1.9, False)])
def test_it_repeats_a_move_only_if_that_paid(reached, repeated):
    moves = np.abs(children_after([[reached, 1.7, 1.7]], merging=False) - 1.7)
    assert (np.isclose(moves, abs(reached - 1.7)).any(axis=1).mean() > 0.15) == repeated


def test_it_merges_the_moves_that_paid_in_one_round():
    X = children_after([[1.2, 1.7, 1.7], [1.7, 1.1, 1.7], [1.7, 1.7, 1.9]])
    assert (np.array([1.2, 1.1, 1.7]) == X).all(axis=1).sum() > 5
    assert 1.9 not in X


def test_a_run_finds_the_spacing_of_a_lattice_of_basins():
    shares = []
    for seed in (1, 2, 3):
        search = run(get_problem("dtlz1"), off_centre(), 3000, seed=seed).algorithm._driver.engine
        [jumps] = [each.jumps for each in search.operators if isinstance(each, Mutation)]
        shares.append(np.mean(np.abs(jumps - jumps.round(1)) < 0.01))
    assert shares[0] > 0.7 and np.median(shares) > 0.7


def test_it_leads_from_one_basins_bottom_to_anothers():
    context = context_of(Formula(), np.zeros((1, 3)))
    context.remember_minima(np.random.default_rng(0).integers(-2, 3, (10, 3)) / 2)
    X = context.bounds.nearest(mutation._from_minima(context.parents(200), context))
    np.testing.assert_array_equal(X % 0.5, 0)
    assert 0.6 < np.count_nonzero(X, axis=1).mean() < 1.2
    X = children_of(Mutation, context, 400)
    at_bottoms = (X % 0.5 == 0).all(axis=1) & (np.abs(X) < 2).all(axis=1)
    assert at_bottoms.mean() > 0.4
    assert 0.6 < np.count_nonzero(X[at_bottoms], axis=1).mean() < 1.2


def test_it_also_tries_half_of_a_jump_that_paid():
    moves = np.abs(children_after([[1.2, 1.7, 1.7]], merging=False) - 1.7)
    assert np.isclose(moves, 0.25).any(axis=1).mean() > 0.15
