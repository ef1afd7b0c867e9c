import numpy as np
import pytest
from helpers import Formula, distances, run
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from pymoo_mgd import FrontMGD
from pymoo_mgd.core.points import Points
from pymoo_mgd.front.population import Population, Selection, constraint_units


def points_with(F, G=None, first=0):
    """Each point's one variable is its number."""
    F = np.array(F, float)
    G = np.zeros((len(F), 0)) if G is None else np.array(G, float).reshape(len(F), -1)
    return Points(first + np.arange(len(F), dtype=float)[:, None], F, G, G[:, :0])


def survivors(points, size):
    return Selection().survivors(points, size, np.ones(points.G.shape[1])).X[:, 0].tolist()


def test_the_order_is_by_violation_then_rank_then_crowding():
    F = [[0, 0], [np.inf] * 2, [9, 9], [1, 8.9], [5, 5], [0, 9], [9, 0], [0, 0]]
    G = [2, np.inf, 0, 0, -1, 0, 0, 1]
    assert survivors(points_with(F, G), 8) == [5, 6, 4, 3, 2, 7, 0, 1]


@given(arrays(float, (12, 3), elements=st.integers(-3, 3)), st.integers(1, 12))
def test_no_point_survives_in_place_of_one_that_nsga2_ranks_higher(values, size):
    points = points_with(values[:, :2], values[:, 2])
    rank, feasible = 100 + points.violation, points.feasible
    if feasible.any():
        rank[feasible] = NonDominatedSorting().do(points.F[feasible], return_rank=True)[1]
    kept = np.array(survivors(points, size), int)
    assert rank[kept].tolist() == sorted(rank)[:size]


def test_newcomers_win_ties_so_that_it_drifts_across_a_plateau():
    population = Population(3, points_with([[1, 1]] * 3, [1] * 3), np.ones(1))
    population.offer(points_with([[1, 1]] * 2, [1] * 2, first=3))
    assert population.survived(Selection()).points.X[:, 0].tolist() == [3, 4, 0]


def test_the_better_half_wins_three_tournaments_of_four():
    parents = Selection().parents(points_with(np.zeros((10, 2))), 4000, np.random.default_rng(0))
    assert parents.shape == (2, 4000, 1)
    assert (parents < 5).mean() == pytest.approx(0.75, abs=0.03)


def test_a_constraint_that_is_mostly_zero_has_the_units_of_its_violations():
    G = np.array([[0, 0, 0], [0, 0, 0], [0, 0, 0], [1, 200, 0], [1, 400, 0]])
    assert constraint_units(points_with(np.zeros((5, 2)), G)).tolist() == [1, 300, 1]


def test_res_pop_keeps_dominated_and_infeasible_points_in_their_order():
    def beyond_a_step(x):
        return np.sum(np.abs(x), axis=1) - 1

    problem = Formula(lambda x: distances(x + 1), xl=-4, xu=4, n_G=1, G=beyond_a_step)
    problem.vtype = int
    starts = np.vstack([np.zeros((1, 3)), np.eye(3), -np.eye(3), 4 * np.eye(3)])
    pop = run(problem, FrontMGD(20, starts), 600).pop
    rank, feasible = pop.get("rank"), pop.get("feas")
    count = feasible.sum()
    assert len(pop) == 20 and count == 7 and feasible[:count].all()
    assert (np.diff(rank) >= 0).all() and rank[count - 1] > 0


def test_the_population_takes_what_descent_has_found():
    results = [run(Formula(n_var=20), FrontMGD(30), 800, seed=seed) for seed in range(5)]
    worst = [np.sqrt(result.pop.get("F") / 20).sum(axis=1).max() for result in results]
    assert np.median(worst) < 1.05


def test_a_look_at_the_population_leaves_the_run_as_it_is():
    looking = run(Formula(), FrontMGD(20), 600, callback=lambda algorithm: algorithm.pop)
    np.testing.assert_array_equal(looking.X, run(Formula(), FrontMGD(20), 600).X)
