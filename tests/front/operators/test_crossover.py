import numpy as np
from helpers import Formula, off_diagonal
from scenes import children_of, context_of, diagonal, run_with

from pymoo_mgd.front.operators import Crossover


def test_children_mix_the_variables_of_two_parents():
    X = children_of(Crossover, context_of(Formula(n_var=20), diagonal(2, 20)))
    assert np.median(np.abs(X - X.round())) < 0.02
    assert np.mean((X.round() == 0).any(axis=1) & (X.round() == 1).any(axis=1)) > 0.35


def test_the_island_evolves_by_itself():
    result = run_with([Crossover], Formula(n_var=6), 3000, descent=False)
    assert np.median(off_diagonal(result.algorithm._driver.engine.context.island.points.X)) < 0.3


def test_it_breeds_beyond_an_infeasible_band():
    problem = Formula(n_G=1, G=lambda x: 1.5 - x[:, 0])
    context = context_of(problem, np.array([[1.9, 1.9, 1.9], [0.5, 0.5, 0.5]]))
    context.island.points = context.archive.points
    assert context.archive.points.X.tolist() == [[1.9] * 3]
    assert (children_of(Crossover, context) == 0.5).any(axis=1).mean() > 0.15
