"""Batches of trials find the steps that trials one after another would, in few calls."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd import BTBase
from pymoo_mgd.core.bounds import Bounds
from pymoo_mgd.core.points import Points
from pymoo_mgd.mgd.backtracking import Backtracking
from pymoo_mgd.mgd.lp import solve_batched

STEPS = BTBase().steps()
LAST = len(STEPS) - 1


def search(last_index, first_acceptable):
    """The accepted indices, or -1, and the batches' sizes. A point is (its origin, its step)."""
    count = len(last_index)

    def evaluated(X):
        longest = np.append(STEPS, 0.0)[np.take(first_acceptable, X[:, 0].astype(int))]
        F = np.where(X[:, 1:] <= longest[:, None], -X[:, 1:], 1.0)
        return Points(X, F, X[:, :0], X[:, :0])

    X, p = np.outer(np.arange(count), [1.0, 0.0]), np.tile([0.0, 1.0], (count, 1))
    bounds = Bounds.around(np.full(2, -np.inf), np.full(2, np.inf), X)
    backtracking = Backtracking(BTBase(), bounds, solve_batched, STEPS, evaluated(X), p)
    backtracking.start(-p[:, None], np.array(last_index))
    accepted, sizes = np.full(count, -1), []
    while len(backtracking.searching):
        sizes.append(len(backtracking.request.X))
        result = backtracking.tell(evaluated(backtracking.request.X))
        accepted[result.moved] = result.indices
    return accepted.tolist(), sizes


@given(st.lists(st.tuples(st.integers(0, LAST), st.integers(0, LAST + 1)), min_size=1))
def test_the_first_acceptable_step_is_found_whatever_the_last_one_was(pairs):
    last_index, first_acceptable = zip(*pairs, strict=True)
    accepted, _ = search(last_index, first_acceptable)
    assert accepted == [index if index <= LAST else -1 for index in first_acceptable]


def test_one_batch_serves_if_nearly_every_sequence_needed_every_step():
    _, sizes = search([LAST] * 18 + [LAST - 1] * 2, [LAST] * 20)
    assert sizes == [20 * len(STEPS)]


def test_sequences_that_take_long_steps_pay_for_no_short_ones():
    _, sizes = search([LAST] * 10 + [0] * 10, [LAST] * 10 + [0] * 10)
    assert sizes == [10 * len(STEPS) + 10]
