import numpy as np
import pytest
from helpers import Formula
from scenes import context_of, diagonal

from pymoo_mgd.front import budget
from pymoo_mgd.front.operators import OPERATORS, Crossover, Evolution, Mutation


def credits_after_rounds_won_by_mutation(lead):
    context, operators = context_of(Formula(), diagonal(5)), [Crossover(), Mutation(), Evolution()]
    for _ in range(40):
        budget.settle(
            operators, np.full(3, 30.0), np.array([1]), np.array([lead]), np.ones(1), context
        )
    for operator in operators:
        operator.credit = 0.0
    budget.grant(operators, 100, context)
    return [operator.credit for operator in operators]


def test_the_operator_that_gains_gets_all_but_the_floors():
    assert credits_after_rounds_won_by_mutation(0.3) == pytest.approx([5, 92, 3], abs=0.1)


def test_an_explorer_gets_its_stake_once_the_gains_are_trifling():
    credits = credits_after_rounds_won_by_mutation(1e-9)
    assert credits[2] == pytest.approx(25 + 0.75 * 3, abs=0.1)
    assert sum(credits) == pytest.approx(100)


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
    context.jacobian_price, operators = 1, [kind(gains=0.0) for kind in OPERATORS]
    assert sum(operator.least_share(context) for operator in operators) > 1
    best = next(operator for operator in operators if isinstance(operator, Mutation))
    best.gains = 1.0
    budget.grant(operators, 100, context)
    assert sum(operator.credit for operator in operators) == pytest.approx(100)
    assert best.credit > 10 and min(operator.credit for operator in operators) >= 0
