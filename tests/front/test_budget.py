import numpy as np
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st
from scenes import context_of, diagonal

from pymoo_mgd.front import budget
from pymoo_mgd.front.operators import OPERATORS, Crossover, Differential, Mutation, Operator


def shares_after_rounds_won_by_mutation(lead):
    context = context_of(Formula(), diagonal(5))
    operators = [Differential(), Mutation(), Crossover()]
    for _ in range(40):
        budget.settle(
            operators, np.full(3, 30.0), np.array([1]), np.array([lead]), np.ones(1), context
        )
    return budget.shares(operators, context)


def test_the_operator_that_gains_gets_all_but_the_floors():
    assert shares_after_rounds_won_by_mutation(0.3) == pytest.approx([0.08, 0.84, 0.08], abs=1e-3)


def test_an_explorer_gets_its_claim_once_the_gains_are_trifling():
    expected = [0.75 * 0.08, 0.75 * 0.84, 0.25 + 0.75 * 0.08]
    assert shares_after_rounds_won_by_mutation(1e-9) == pytest.approx(expected, abs=1e-3)


@given(st.lists(st.tuples(*[st.integers(0, 10)] * 3), min_size=1, max_size=9))
def test_the_shares_are_those_of_the_manuals_formula(tenths):
    claims, floors, rates = np.array(tenths).T / 10
    floors[0] += 0.01
    operators = [Operator(gains=rate) for rate in rates]
    for operator, claim, floor in zip(operators, claims, floors, strict=True):
        operator.floor, operator.claim = floor, lambda context, claim=claim: claim
    c = claims * np.r_[1, np.cumprod(1 - claims)[:-1]]
    f = floors * min(1, 0.9 / floors.sum())
    r = rates if rates.any() else f
    shares = budget.shares(operators, None)
    assert shares == pytest.approx(c + (1 - c.sum()) * (f + (1 - f.sum()) * r / r.sum()))
    assert shares.sum() == pytest.approx(1) and shares.min() >= 0


def test_rounds_grow_as_the_gains_dwindle_and_as_the_run_goes_on():
    context = context_of(Formula(), diagonal(5))
    context.jacobian_price, lengths = 2, []
    for context.pace, context.spent in [(1e-2, 0), (1e-2, 3000), (1e-12, 0), (1e-2, 1e6)]:
        lengths.append(budget.round_length(100, context))
    assert lengths == pytest.approx([60, 105, 150, 150], abs=0.1)


@pytest.mark.parametrize("price", [None, 10])
def test_rounds_are_shorter_where_breeding_does_the_work(price):
    context = context_of(Formula(n_var=10), diagonal(5, 10))
    context.pace, context.jacobian_price = 1e-2, price
    assert budget.round_length(100, context) == pytest.approx(45, abs=0.1)


def test_floors_leave_room_for_the_operator_that_gains():
    context = context_of(Formula(n_H=1, H=lambda x: x[:, 0]), diagonal(5))
    context.jacobian_price = 1
    operators = [kind(gains=0.0) for kind in OPERATORS if kind.applies(context)]
    operators[0].passes.lead.end()
    assert sum(operator.least_share(context) for operator in operators) > 1
    best = next(operator for operator in operators if isinstance(operator, Mutation))
    best.gains = 1.0
    shares = budget.shares(operators, context)
    assert shares[operators.index(best)] > 0.1 and shares.min() >= 0


def test_rounds_are_short_beside_a_model_and_fit_the_workers():
    context = context_of(Formula(), diagonal(5))
    context.samples, lengths = context.archive.points, []
    for context.workers, context.spent in [(1, 0), (1, 500), (8, 0), (8, 500)]:
        lengths.append(budget.round_length(100, context))
    assert lengths == pytest.approx([4.3, 30, 8, 32])
