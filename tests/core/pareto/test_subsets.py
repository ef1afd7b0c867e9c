import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.core.pareto.dominance import non_dominated, proper_front
from pymoo_mgd.core.pareto.hypervolume import improvements, thin
from pymoo_mgd.core.pareto.spread import grid_subset, spread_subset
from pymoo_mgd.core.pareto.store import Outputs, Store
from pymoo_mgd.core.points import Points

seeds = st.integers(0, 2**32)


def sphere(seed, count, m):
    F = np.abs(np.random.default_rng(seed).normal(size=(count, m)))
    return F / np.linalg.norm(F, axis=1, keepdims=True)


def as_points(F):
    return Points(F, F, F[:, :0], F[:, :0])


@given(seeds, st.integers(1, 6), st.integers(1, 40))
def test_non_dominated_follows_the_definition(seed, m, count):
    F = np.random.default_rng(seed).integers(4, size=(count, m)).astype(float)
    expected = [not any((g <= f).all() and (g < f).any() for g in F) for f in F]
    np.testing.assert_array_equal(non_dominated(F, keep_equal=True), expected)
    assert non_dominated(F).sum() == len(np.unique(F[expected], axis=0))


@pytest.mark.parametrize("choose", [spread_subset, grid_subset, lambda F, k: thin(F, k, 0.5)[0]])
@given(seeds, st.integers(2, 10))
def test_subsets_keep_the_best_of_each_objective(choose, seed, m):
    F = sphere(seed, 300, m)
    rows = choose(F, 30)
    assert 30 <= len(set(rows)) == len(rows) <= 30 + 2 * m * (choose is grid_subset)
    np.testing.assert_array_equal(F[rows].min(axis=0), F.min(axis=0))


def test_spread_subset_is_even_where_the_points_are_not():
    t = np.linspace(0, 1, 50_000) ** 4
    chosen = t[spread_subset(np.column_stack([t, 1 - t]), 50)]
    assert np.diff(chosen).max() < 2.2 / 49


@pytest.mark.parametrize("m", [2, 3, 5])
def test_thinning_keeps_more_hypervolume_than_even_spacing(m):
    F = sphere(0, 400, m)
    kept, even = (F[rows] for rows in (thin(F, 40, 0.1)[0], spread_subset(F, 40)))
    assert moocore.hypervolume(kept, ref=[1.1] * m) > moocore.hypervolume(even, ref=[1.1] * m)


def test_improvements_are_distances_along_the_diagonal():
    front = np.array([[0.0, 1.0], [1.0, 0.0]])
    U = np.array([[0.25, 0.25], [0.0, 1.0], [1.5, 1.5]])
    np.testing.assert_allclose(improvements(U, front), [0.75, 0, -0.5])


def test_proper_front_drops_an_outlier_that_gains_next_to_nothing():
    F = np.array([[0, 1], [0.5, 0.5], [1, 0], [-1e-9, 500]])
    assert proper_front(F).tolist() == [0, 1, 2]


def test_store_equals_one_filter_over_everything():
    F = np.random.default_rng(0).random((30_000, 3))
    store = Store.of(0.1)
    for chunk in np.split(np.arange(len(F)), 300):
        store.add(as_points(F[chunk]), chunk)
    front = store.front(Outputs(as_points(F[:0]), np.arange(0)))
    assert not store.thinned
    assert sorted(front.sequence) == np.flatnonzero(non_dominated(F)).tolist()


def test_a_full_store_is_thinned_and_keeps_its_extent():
    F = sphere(0, 40_000, 2)
    store = Store.of(0.05)
    for chunk in np.split(F, 200):
        store.add(as_points(chunk), np.zeros(len(chunk), int))
    kept = store.front(Outputs(as_points(F[:0]), np.arange(0))).points.F
    assert store.thinned
    assert 300 < len(kept) <= 0.05 * 2**20 / 40
    np.testing.assert_array_equal([kept.min(axis=0), kept.max(axis=0)], [F.min(0), F.max(0)])
    assert np.diff(np.sort(np.arctan2(*kept.T))).max() < 0.02
