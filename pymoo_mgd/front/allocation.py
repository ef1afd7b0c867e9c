"""Divides the evaluations among the operators, by what each gains for an evaluation.

The shares are those of probability matching (Thierens, "An adaptive pursuit strategy for allocating
operator probabilities", 2005). The rates are discounted means with a bonus for operators that have
had few evaluations, as in discounted UCB (Garivier and Moulines, "On upper-confidence bound
policies for switching bandit problems", 2011). A cost includes the operator's Jacobians.

An operator in its *opening* has nearly the whole round, for as long as it keeps up with the
*baseline*: plain crossover and mutation. Only exact solves that go well have all of it.
"""

import math

import numpy as np

from ..core.arrays import Floats
from .context import Context
from .operators import Operator

# The least share of a round, for an operator of the baseline and for another. These keep the rates
# up to date, and pay for the leaps to better basins, which are too rare for a rate to show.
_LEAST_BASELINE_SHARE, _LEAST_SHARE = 0.11, 0.05
_BONUS, _COST_OF_THE_BONUS = 1e-3, 20  # a hypervolume, and the evaluations that it is spread over
_FADING = 4  # a power: what was booked when the run was half as long counts a sixteenth
_BASELINE_IN_AN_OPENING = 0.06  # of the opening's cost: enough to measure the baseline's rate
_SMALLEST_BATCH_IN_AN_OPENING = 4
# A local solve gains little until it ends, and the baseline then lives off what it has found.
_ALLOWANCE_FOR_AN_OPENING = 3
_LONGEST_LEAD = 0.4  # in widths of the front, so that one lucky point does not decide many rounds
_WIDTH_OF_A_GAP = 0.005  # what a point covers if it beats no other: half of 1 in 100 points
# Variation takes one step a round, so short rounds learn fast. Long ones save our own time.
_SHORTEST_ROUND, _LONGEST_ROUND = 0.7, 4.0  # in generations
_ROUND_UNTIL_FEASIBLE = 0.4  # the parents close in by a little in each
_GAIN_A_ROUND, _ROUND_OVER_SPENT = 2e-3, 0.06  # it grows as gains dwindle, and as the run goes on


def optimistic_rate(operator: Operator) -> float:
    return (operator.gain + _BONUS) / (operator.cost + _COST_OF_THE_BONUS)


def shares(operators: list[Operator], context: Context) -> Floats:
    """Of a round that has no opener."""
    is_active = np.array([not operator.is_resting for operator in operators])
    rates = np.array([optimistic_rate(operator) for operator in operators]) * is_active
    least = is_active * [
        _LEAST_BASELINE_SHARE if operator.is_baseline else _LEAST_SHARE for operator in operators
    ]
    matched = least + (1 - least.sum()) * rates / rates.sum()
    first = _first_in_its_opening(operators)
    if first is None or not first.is_sure_to_gain(context):
        return matched
    # Whichever of it and the others is right, the run then takes at most twice as long.
    return (matched + [operator is first for operator in operators]) / 2


def prioritised(operators: list[Operator], context: Context) -> Operator | None:
    """The first operator in its opening, if it keeps up with the baseline or is excused."""
    if (first := _first_in_its_opening(operators)) is None:
        return None
    # Variation soon lowers a violation, and yet may never bring it to 0, as Newton's method does.
    if not len(context.archive) and (context.has_exact_jacobians or context.n_equalities):
        return first
    # A surrogate is fitted only to few variables, where finite differences are cheap too.
    if first.is_sure_to_gain(context) and (context.has_exact_jacobians or context.has_surrogate):
        return first
    baseline = [operator for operator in operators if operator.is_baseline]
    # The added cost keeps a few lucky children from ending an opening.
    cost = sum(operator.cost for operator in baseline) + _COST_OF_THE_BONUS
    rate = sum(operator.gain for operator in baseline) / cost
    return first if _ALLOWANCE_FOR_AN_OPENING * optimistic_rate(first) >= rate else None


def _first_in_its_opening(operators: list[Operator]) -> Operator | None:
    return next((operator for operator in operators if operator.has_priority), None)


def round_length(operators: list[Operator], generation: int, context: Context) -> float:
    """In evaluations."""
    rates = [optimistic_rate(operator) for operator in operators if operator.makes_offspring]
    wanted = max(_GAIN_A_ROUND / max(rates, default=math.inf), _ROUND_OVER_SPENT * context.spent)
    length = min(max(wanted, _SHORTEST_ROUND * generation), _LONGEST_ROUND * generation)
    length = length if len(context.archive) else _ROUND_UNTIL_FEASIBLE * generation
    workers = context.workers
    return length if workers == 1 else workers * max(round(length / workers), 1)


def grant(operators: list[Operator], generation: int, context: Context) -> list[float]:
    """What each may spend in this round. An operator saves its share until it pays for a batch."""
    length = round_length(operators, generation, context)
    if (first := prioritised(operators, context)) is None:
        return _shared(operators, length, context)
    if first.makes_offspring or context.workers == 1:
        allowed = [
            operator.savings
            if operator.is_baseline and operator.savings >= _SMALLEST_BATCH_IN_AN_OPENING
            else 0.0
            for operator in operators
        ]
    else:  # a few solves leave most workers idle, so the others share half of those
        allowed = _shared(operators, context.workers / 2, context)
    first.savings = math.inf
    batch = first.smallest_batch(length, context)
    return [batch if o is first else part for o, part in zip(operators, allowed, strict=True)]


def _shared(operators: list[Operator], length: float, context: Context) -> list[float]:
    parts = list(zip(operators, shares(operators, context).tolist(), strict=True))
    # A round is cut short where an operator could not spend its share of a longer one.
    granted = min([length, *(o.largest_batch(context) / share for o, share in parts if share)])
    for operator, share in parts:
        operator.savings += granted * share
    return [o.savings * (o.savings >= o.smallest_batch(length, context)) for o in operators]


def gains(improvements: Floats, beaten: Floats) -> Floats:
    """A point's lead times the share of the front that it beats is a rough hypervolume."""
    return np.minimum(improvements, _LONGEST_LEAD) * (_WIDTH_OF_A_GAP + beaten)


def settle(
    operators: list[Operator], results: dict[int, tuple[float, float]], context: Context
) -> None:
    """Book the cost and the gain of those that took part in a round, by their numbers.

    Savings that they could not spend lapse.
    """
    cost_of_opening = 0.0
    for number, (cost, gain) in results.items():
        operator = operators[number]
        # Beside exact solves that go well, the baseline would only add points short of the front.
        is_alone = context.has_exact_jacobians and operator.is_sure_to_gain(context)
        if operator.savings == math.inf and not is_alone:
            cost_of_opening = cost
        operator.savings = min(operator.savings - cost, 1.0)
        operator.cost, operator.gain = operator.cost + cost, operator.gain + gain
    run_length = context.spent + context.archive.capacity  # the first rounds must not erase all
    kept = (1 - sum(cost for cost, _ in results.values()) / run_length) ** _FADING
    for operator in operators:
        operator.cost, operator.gain = kept * operator.cost, kept * operator.gain
    baseline = [operator for operator in operators if operator.is_baseline]
    for operator in baseline:
        operator.savings += _BASELINE_IN_AN_OPENING * cost_of_opening / len(baseline)
