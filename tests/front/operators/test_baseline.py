import numpy as np
import pytest
from helpers import Formula, off_centre, run
from pymoo.problems import get_problem
from scenes import children_of, context_of, diagonal, evaluated

from pymoo_mgd.front.operators import Mutation, Recombination, baseline


def test_mutation_moves_few_variables_and_reaches_the_bounds():
    context = context_of(Formula(), np.full((1, 3), 0.5))
    X = context.mutated(context.parents(200))
    assert set(np.count_nonzero(X != 0.5, axis=1)) == {1, 2}
    X = children_of(Mutation, context, 400)  # With no minima known, some stay in place.
    assert set(np.count_nonzero(X != 0.5, axis=1)) - {0} == {1, 2}
    assert {-2, 2} <= set(X.ravel())


def offspring_after(reached, merging=True):
    """From (1.7, 1.7, 1.7), once these points have been evaluated."""
    problem, operator = Formula(), Mutation()
    context = context_of(problem, np.full((1, 3), 1.7))
    operator.propose(len(reached), context)
    operator.learn(evaluated(problem, context, np.array(reached)), np.ones(len(reached)), context)
    if not merging:  # which would repeat the successful move too
        operator.successes = operator.successes[:0]
    return np.vstack([context.bounds.nearest(operator.propose(20, context)) for _ in range(20)])


@pytest.mark.parametrize(("reached", "repeated"), [(1.2, True), (1.9, False)])
def test_mutation_repeats_a_move_only_if_that_succeeded(reached, repeated):
    moves = np.abs(offspring_after([[reached, 1.7, 1.7]], merging=False) - 1.7)
    assert (np.isclose(moves, abs(reached - 1.7)).any(axis=1).mean() > 0.15) == repeated


def test_mutation_merges_the_moves_that_succeeded_in_one_round():
    X = offspring_after([[1.2, 1.7, 1.7], [1.7, 1.1, 1.7], [1.7, 1.7, 1.9]])
    assert (np.array([1.2, 1.1, 1.7]) == X).all(axis=1).sum() > 5
    assert 1.9 not in X


def test_mutation_leads_from_one_basins_bottom_to_anothers():
    context = context_of(Formula(), np.zeros((1, 3)))
    context.remember_minima(np.random.default_rng(0).integers(-2, 3, (10, 3)) / 2)
    X = context.bounds.nearest(baseline._to_other_minima(context.parents(200), context))
    np.testing.assert_array_equal(X % 0.5, 0)
    assert 0.6 < np.count_nonzero(X, axis=1).mean() < 1.2
    X = children_of(Mutation, context, 400)
    at_bottoms = (X % 0.5 == 0).all(axis=1) & (np.abs(X) < 2).all(axis=1)
    assert at_bottoms.mean() > 0.4
    assert 0.6 < np.count_nonzero(X[at_bottoms], axis=1).mean() < 1.2


def test_mutation_also_tries_half_of_a_jump_that_succeeded():
    moves = np.abs(offspring_after([[1.2, 1.7, 1.7]], merging=False) - 1.7)
    assert np.isclose(moves, 0.25).any(axis=1).mean() > 0.15


def test_a_run_finds_the_spacing_of_a_lattice_of_basins(watch):
    """DTLZ1's local minima are 0.1 apart. Of lengths at random, a fifth would be that near."""
    jumps, shares = watch(Mutation, lambda operator, context: operator.jumps), []
    for seed in range(1, 6):
        run(get_problem("dtlz1"), off_centre(), 3000, seed=seed)
        shares.append(np.mean(np.abs(jumps[-1] - jumps[-1].round(1)) < 0.01))
    assert np.median(shares) > 0.7


def by_differences(X):
    """On the diagonal, where only differences and lines leave an offspring."""
    return np.ptp(X, axis=1) < 1e-12


def test_recombination_moves_coupled_variables_together():
    starts = diagonal(20, 20)
    X = children_of(Recombination, context_of(Formula(n_var=20), starts), 300)
    assert by_differences(X).sum() > 180
    assert np.isin(X[by_differences(X), 0], starts).mean() < 0.2


def test_recombination_fills_gaps_and_passes_the_ends_along_the_pareto_set():
    X = children_of(Recombination, context_of(Formula(), 0.4 + 0.2 * diagonal(2)), 600)
    X = X[by_differences(X)]
    middle, beyond = np.abs(X[:, 0] - 0.5) < 0.04, np.abs(X[:, 0] - 0.5) > 0.31
    assert middle.sum() > 80 and beyond.sum() > 30


def test_crossover_mixes_the_variables_of_two_parents():
    X = children_of(Recombination, context_of(Formula(n_var=20), diagonal(2, 20)), 600)
    X = X[~by_differences(X)]
    assert len(X) > 0.35 * 200 and np.median(np.abs(X - X.round())) < 0.02
    assert ((X.round() == 0).any(axis=1) & (X.round() == 1).any(axis=1)).sum() > 0.35 * 200


def test_recombination_gets_across_an_infeasible_band():
    problem = Formula(n_G=1, G=lambda x: 1.5 - x[:, 0])
    context = context_of(problem, np.array([[1.9, 1.9, 1.9], [0.5, 0.5, 0.5]]))
    context.starts = context.archive.points
    assert context.archive.points.X.tolist() == [[1.9] * 3]
    assert (children_of(Recombination, context, 800) == 0.5).any(axis=1).sum() > 0.15 * 400


def test_the_starts_bring_back_values_that_the_front_has_lost():
    starts = np.vstack([diagonal(20, 20), np.full((20, 20), -1.9)])
    context = context_of(Formula(n_var=20), starts)
    assert context.has_donors and context.archive.points.X.min() == 0
    X = children_of(Recombination, context, 3000)
    assert ((X < -1.5).any(axis=1) & ~by_differences(X)).sum() > 30
