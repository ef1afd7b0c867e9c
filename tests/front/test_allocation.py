from dataclasses import dataclass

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
    Genetic,
    Mutation,
    Operator,
    Surrogate,
)


def spent_in_rounds(operators, gains, n_rounds=200, context=None):
    """Each spends what it is granted, at its own gain for an evaluation."""
    context, spent = context or context_of(Formula(), diagonal(5)), np.zeros(len(operators))
    for _ in range(n_rounds):
        allowed = allocation.grant(operators, 100, context)
        context.spent += sum(allowed)
        results = {i: (cost, cost * gains[i]) for i, cost in enumerate(allowed) if cost}
        allocation.book(operators, results, context)
        spent += allowed
    return spent / spent.sum()


@dataclass
class Prioritised(Operator):
    """Its priority phase never ends by itself."""

    has_priority = True


def test_the_operator_that_gains_gets_all_but_the_others_least_shares():
    spent = spent_in_rounds([Genetic(), Operator(), Mutation()], [0.0, 0.0, 1e-3])
    assert spent == pytest.approx([0.11, 0.05, 0.84], abs=0.02)


def test_exact_solves_have_the_baselines_least_share_under_constraints():
    context = context_of(Formula(n_G=1, G=lambda x: x[:, 0] - 5), diagonal(5))
    context.has_exact_jacobians = True
    solves = Continuation(cost=1e9)
    solves.passes.priority.end()
    assert allocation.shares([Genetic(), solves], context)[1] == pytest.approx(0.11, abs=1e-3)


@given(st.lists(st.tuples(st.floats(0, 1e4), st.floats(0, 10)), min_size=1, max_size=9))
def test_the_shares_sum_to_one_and_the_population_always_has_one(accounts):
    operators = [Genetic(), *(Operator(cost=cost, gain=gain) for cost, gain in accounts)]
    shares = allocation.shares(operators, context_of(Formula(), diagonal(5)))
    assert shares.sum() == pytest.approx(1) and shares[0] >= 0.11 and shares.min() >= 0.05


@pytest.mark.parametrize(("gain", "least", "most"), [(1e-3, 0.93, 0.95), (1e-5, 0.04, 0.15)])
def test_priority_lasts_only_while_it_keeps_up_with_the_baseline(gain, least, most):
    assert least < spent_in_rounds([Prioritised(), Genetic()], [gain, 1e-3], 1000)[0] < most


def test_priority_resumes_once_the_baseline_has_stopped_gaining():
    context, operators = context_of(Formula(), diagonal(5)), [Prioritised(), Genetic()]
    spent_in_rounds(operators, [1e-5, 1e-3], 20, context)
    assert allocation.prioritised(operators, context) is None
    spent_in_rounds(operators, [1e-5, 0.0], 200, context)
    assert allocation.prioritised(operators, context) is operators[0]


@pytest.mark.parametrize("is_exact", [True, False])
def test_until_a_point_is_feasible_only_exact_jacobians_keep_the_priority(is_exact):
    context = context_of(Formula(n_G=1, G=lambda x: 9 - x[:, 0]), diagonal(5))
    context.has_exact_jacobians = is_exact
    operators = [Prioritised(cost=500), Genetic(cost=30, gain=1.0)]
    assert (allocation.prioritised(operators, context) is operators[0]) == is_exact


@pytest.mark.parametrize(("n_failed_steps", "share"), [(0, 0.525), (1, 0.05)])
def test_continuation_that_is_behind_keeps_half_until_its_first_failed_step(n_failed_steps, share):
    context, continuation = context_of(Formula(), diagonal(5)), Continuation(cost=500)
    continuation.passes.priority.n_failed_steps = n_failed_steps
    operators = [continuation, Genetic(cost=30, gain=1.0)]
    assert allocation.prioritised(operators, context) is None
    assert allocation.shares(operators, context)[0] == pytest.approx(share, abs=1e-3)
    context.has_exact_jacobians = True
    assert (allocation.prioritised(operators, context) is continuation) == (not n_failed_steps)


def test_restarts_that_gain_nothing_lose_their_optimistic_share():
    context, operators = context_of(Formula(), diagonal(5)), [CovarianceAdaptation(), Genetic()]
    context.spent = 1000
    assert spent_in_rounds(operators, [0.0, 1e-5], 30, context)[0] > 0.7
    spent_in_rounds(operators, [0.0, 1e-5], 400, context)
    assert allocation.shares(operators, context)[0] < 0.3


def test_priority_phases_come_in_turn():
    context = context_of(Formula(), diagonal(5))
    surrogate = Surrogate()
    operators = [surrogate, Continuation(), Mutation()]
    assert np.flatnonzero(allocation.grant(operators, 100, context)).tolist() == [0]
    surrogate.has_had_priority = True
    assert np.flatnonzero(allocation.grant(operators, 100, context)).tolist() == [1]


def test_rounds_grow_as_the_gains_dwindle_and_as_the_run_goes_on():
    context, lengths = context_of(Formula(), diagonal(5)), []
    for rate, context.spent in [(1e-2, 0), (1e-2, 3000), (1e-5, 0), (1e-12, 0), (1e-2, 1e6)]:
        operators = [Mutation(cost=1e12, gain=1e12 * rate)]
        lengths.append(allocation.round_length(operators, 100, context))
    assert lengths == pytest.approx([70, 180, 200, 400, 400])


def test_rounds_are_short_until_a_point_is_feasible_and_fit_the_workers():
    context = context_of(Formula(n_G=1, G=lambda x: 9 - x[:, 0]), diagonal(5))
    assert allocation.round_length([Mutation()], 100, context) == 40
    context.workers = 16
    assert allocation.round_length([Mutation()], 100, context) == 32


def test_the_surrogates_batches_are_small_at_first():
    context, sizes = context_of(Formula(), diagonal(5)), []
    for context.spent in (0, 300):
        sizes.append(Surrogate().smallest_batch(100, context))
    assert sizes == pytest.approx([4.3, 300 * (0.12 + (300 / 700) ** 3)])


@pytest.mark.parametrize(("workers", "is_shared"), [(1, False), (32, True)])
def test_workers_that_a_priority_phase_leaves_idle_go_to_the_others(workers, is_shared):
    context = context_of(Formula(), diagonal(5))
    context.workers = workers
    first, other = allocation.grant([Continuation(), Mutation()], 100, context)
    assert first > 0 and bool(other) == is_shared and other <= workers / 2
