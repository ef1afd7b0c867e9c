import numpy as np
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st
from scenes import context_of, diagonal

from pymoo_mgd.front import allocation
from pymoo_mgd.front.operators import (
    Continuation,
    CovarianceAdaptation,
    Mutation,
    Operator,
    Recombination,
    Surrogate,
)


def spent_in_rounds(operators, gains, n_rounds=200):
    """Each spends what it is granted, at its own gain an evaluation."""
    context, spent = context_of(Formula(), diagonal(5)), np.zeros(len(operators))
    for _ in range(n_rounds):
        allowed = allocation.grant(operators, 100, context)
        for operator, cost, gain in zip(operators, allowed, gains, strict=True):
            if cost:
                allocation.settle(operator, cost, cost * gain)
        spent += allowed
    return spent / spent.sum()


def test_the_operator_that_gains_gets_all_but_the_others_even_parts():
    spent = spent_in_rounds([Recombination(), Mutation()], [0.0, 1e-3])
    assert spent == pytest.approx([0.25, 0.75], abs=0.01)


@given(st.lists(st.integers(0, 10), min_size=1, max_size=9))
def test_the_shares_are_those_of_the_manuals_formula(rates):
    shares = allocation.shares([Operator(rate=rate) for rate in rates])
    r = np.array(rates) if any(rates) else np.ones(len(rates))
    assert shares == pytest.approx((1 / len(r) + r / r.sum()) / 2)


def test_a_rate_changes_only_once_a_whole_play_is_over():
    explorer = CovarianceAdaptation(gaussian="under way")
    first = explorer.rate
    for _ in range(50):
        allocation.settle(explorer, 20, 0.0)
    assert explorer.rate == first
    explorer.gaussian = None
    allocation.settle(explorer, 20, 0.0)
    assert explorer.rate == pytest.approx(0.7 * first)


def test_an_explorer_gets_most_once_the_gains_are_trifling():
    shares = allocation.shares([Mutation(rate=1e-9), CovarianceAdaptation()])
    assert shares == pytest.approx([0.25, 0.75], abs=1e-3)


def test_opening_plays_have_the_rounds_to_themselves_in_turn():
    context = context_of(Formula(), diagonal(5))
    model, *_ = operators = [Surrogate(), Continuation(), Mutation()]
    assert np.flatnonzero(allocation.grant(operators, 100, context)).tolist() == [0]
    model.has_opened = True
    assert np.flatnonzero(allocation.grant(operators, 100, context)).tolist() == [1]


def test_rounds_grow_as_the_gains_dwindle_and_as_the_run_goes_on():
    context, lengths = context_of(Formula(), diagonal(5)), []
    for rate, context.spent in [(1e-2, 0), (1e-2, 3000), (1e-5, 0), (1e-12, 0), (1e-2, 1e6)]:
        lengths.append(allocation.round_length([Mutation(rate=rate)], 100, context))
    assert lengths == pytest.approx([70, 180, 200, 400, 400])


def test_rounds_are_short_until_a_point_is_feasible_and_fit_the_workers():
    context = context_of(Formula(n_G=1, G=lambda x: 9 - x[:, 0]), diagonal(5))
    assert allocation.round_length([Mutation()], 100, context) == 40
    context.workers = 16
    assert allocation.round_length([Mutation()], 100, context) == 32


def test_a_models_batches_are_small_at_first():
    context, sizes = context_of(Formula(), diagonal(5)), []
    for context.spent in (0, 300):
        sizes.append(Surrogate().smallest_batch(100, context))
    assert sizes == pytest.approx([4.3, 39.8203125])


@pytest.mark.parametrize(("workers", "is_shared"), [(1, False), (32, True)])
def test_workers_that_an_opening_leaves_idle_go_to_the_others(workers, is_shared):
    context = context_of(Formula(), diagonal(5))
    context.workers = workers
    opening, other = allocation.grant([Continuation(), Mutation()], 100, context)
    assert opening > 0 and bool(other) == is_shared and other <= workers / 2
