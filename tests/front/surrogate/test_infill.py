import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.front.surrogate.infill import greedy_hypervolume_subset

ENDS = np.array([[0.0, 1.0], [1.0, 0.0]])


def chosen(U, known, count, seed=0, are_too_close=None):
    are_too_close = np.eye(len(U), dtype=bool) if are_too_close is None else are_too_close
    return greedy_hypervolume_subset(
        np.array(U), known, are_too_close, count, np.random.default_rng(seed)
    )


def test_the_second_choice_allows_for_the_first():
    assert chosen([[0.4, 0.4], [0.39, 0.42], [0.1, 0.7], [0.6, 0.6]], ENDS, 2) == [0, 2]


def test_points_that_are_too_close_are_not_taken_together():
    assert chosen([[0.4, 0.4], [0.1, 0.7]], ENDS, 2, are_too_close=np.ones((2, 2), bool)) == [0]


@given(st.integers(0, 999), st.sampled_from([1, 2, 3, 6, 60]))
def test_no_choice_is_dominated_by_a_known_point_or_an_earlier_one(seed, m):
    U, known = np.random.default_rng(seed).random((2, 12, m))
    for row in chosen(U, known, 5, seed):
        assert not (known <= U[row]).all(axis=1).any()
        known = np.vstack([known, U[row]])
