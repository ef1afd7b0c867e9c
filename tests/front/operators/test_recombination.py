import numpy as np
from helpers import Formula
from scenes import children_of, context_of, diagonal

from pymoo_mgd.front.operators import Recombination


def by_differences(X):
    """On the diagonal, as only they leave a child."""
    return np.ptp(X, axis=1) < 1e-12


def test_it_moves_coupled_variables_together():
    starts = diagonal(20, 20)
    X = children_of(Recombination, context_of(Formula(n_var=20), starts), 300)
    assert by_differences(X).sum() > 180
    assert np.isin(X[by_differences(X), 0], starts).mean() < 0.2


def test_it_fills_gaps_and_passes_the_ends_along_the_pareto_set():
    X = children_of(Recombination, context_of(Formula(), 0.4 + 0.2 * diagonal(2)), 600)
    X = X[by_differences(X)]
    middle, beyond = np.abs(X[:, 0] - 0.5) < 0.04, np.abs(X[:, 0] - 0.5) > 0.31
    assert middle.sum() > 80 and beyond.sum() > 30


def test_children_mix_the_variables_of_two_parents():
    X = children_of(Recombination, context_of(Formula(n_var=20), diagonal(2, 20)), 600)
    X = X[~by_differences(X)]
    assert len(X) > 0.35 * 200 and np.median(np.abs(X - X.round())) < 0.02
    assert ((X.round() == 0).any(axis=1) & (X.round() == 1).any(axis=1)).sum() > 0.35 * 200


def test_it_breeds_beyond_an_infeasible_band():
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
