"""Adaptive operator selection: divides the evaluations by what each operator gains for one.

An operator's *rate* is its recent hypervolume gain over its recent cost, Jacobians included. The
rates are discounted means with a bonus for operators that have had few evaluations, as in
discounted UCB (Garivier and Moulines, "On upper-confidence bound policies for switching bandit
problems", 2011). The shares follow by probability matching (Thierens, "An adaptive pursuit strategy
for allocating operator probabilities", 2005):

    share_i = least_i + (1 - sum(least)) * rate_i / sum(rate)

An operator in its *priority phase* claims nearly the entire round. `prioritised` grants that for as
long as it keeps up with the *baseline*, which is plain crossover and mutation, and in two cases in
which a rate says little. If it is refused but still `is_sure_to_gain`, it gets half of the round.

A round begins with `grant`, and ends with `gains` and `book`.
"""

import math

import numpy as np

from ..core.arrays import Floats
from .context import Context
from .operators import Operator

# The least share of a round, for an operator of the baseline and for any other. These keep the
# rates up to date, and pay for the jumps to better basins, which are too rare for a rate to show.
_LEAST_BASELINE_SHARE = 0.11
_LEAST_SHARE = 0.05

# Every rate counts this gain and this cost beside the real ones, which is the bonus of UCB.
_PRIOR_GAIN = 1e-3
_PRIOR_COST = 20
_DISCOUNT_EXPONENT = 4  # What was booked when the run was half as long counts a sixteenth.
_MOST_SAVINGS_LEFT = 1.0  # evaluations after a turn: the remainder of rounding, and no more

# During a priority phase the baseline gets this share of the phase's cost, which is enough to
# measure its rate. It spends that in batches of at least this size.
_BASELINE_SHARE_UNDER_PRIORITY = 0.06
_SMALLEST_BATCH_UNDER_PRIORITY = 4
# An operator keeps its priority at a rate this many times below the baseline's. A local solve gains
# little until it ends, and the baseline then builds on what it has found.
_PRIORITY_TOLERANCE = 3

_LARGEST_IMPROVEMENT = 0.4  # in scaled objectives, so that one lucky point does not rule for long
_SHARE_OF_A_GAP = 0.005  # of the front, which a point between two of 100 others covers

# A round's length, in generations. Variation takes one step a round, so short rounds converge
# faster, above all toward a first feasible point. Long ones save the search's own time.
_SHORTEST_ROUND = 0.7
_LONGEST_ROUND = 4.0
_ROUND_UNTIL_FEASIBLE = 0.4
# Within those limits, a round is long enough to gain this, and is this share of the run so far.
_GAIN_PER_ROUND = 2e-3
_ROUND_OVER_SPENT = 0.06


def grant(operators: list[Operator], generation_size: int, context: Context) -> list[float]:
    """The evaluations that each operator may spend in this round."""
    length = round_length(operators, generation_size, context)
    first = prioritised(operators, context)
    if first is None:
        return _grant_shares(operators, length, context)

    if first.makes_offspring or context.workers == 1:
        allowances = [_allowance_under_priority(operator) for operator in operators]
    else:  # A few solves leave most workers idle, so the other operators share half of those.
        allowances = _grant_shares(operators, context.workers / 2, context)
    first.savings = math.inf
    return [
        first.smallest_batch(length, context) if operator is first else allowance
        for operator, allowance in zip(operators, allowances, strict=True)
    ]


def round_length(operators: list[Operator], generation_size: int, context: Context) -> float:
    """In evaluations. Rounds grow as the gains dwindle, and as the run goes on."""
    if len(context.archive):
        rates = [_optimistic_rate(operator) for operator in operators if operator.makes_offspring]
        best_rate = max(rates, default=math.inf)
        length = max(_GAIN_PER_ROUND / best_rate, _ROUND_OVER_SPENT * context.spent)
        length = max(length, _SHORTEST_ROUND * generation_size)
        length = min(length, _LONGEST_ROUND * generation_size)
    else:
        length = _ROUND_UNTIL_FEASIBLE * generation_size
    if context.workers == 1:
        return length
    return context.workers * max(round(length / context.workers), 1)


def prioritised(operators: list[Operator], context: Context) -> Operator | None:
    """The operator that has nearly the entire round, if there is one."""
    first = _first_in_its_priority_phase(operators)
    if first is None:
        return None
    # Variation soon lowers a violation, but may never bring it to 0, as Newton's method does.
    if not len(context.archive) and (context.has_exact_jacobians or context.n_equalities):
        return first
    # A surrogate is fitted only to few variables, where finite differences are cheap too.
    if first.is_sure_to_gain(context) and (context.has_exact_jacobians or context.has_surrogate):
        return first
    keeps_up = _PRIORITY_TOLERANCE * _optimistic_rate(first) >= _baseline_rate(operators)
    return first if keeps_up else None


def shares(operators: list[Operator], context: Context) -> Floats:
    """Each operator's share of a round in which none is `prioritised`."""
    rates, least = np.zeros((2, len(operators)))
    for number, operator in enumerate(operators):
        if not operator.is_resting:
            rates[number] = _optimistic_rate(operator)
            least[number] = _least_share(operator, context)
    matched = least + (1 - least.sum()) * rates / rates.sum()

    first = _first_in_its_priority_phase(operators)
    if first is None or not first.is_sure_to_gain(context):
        return matched
    # It gets half of the round. Whether it or the rates are right, the run at most doubles.
    all_to_first = np.array([1.0 if operator is first else 0.0 for operator in operators])
    return (matched + all_to_first) / 2


def _least_share(operator: Operator, context: Context) -> float:
    """Variation seldom moves along a constraint. Searches of many steps do, but gain late."""
    follows_constraints = context.has_exact_jacobians and context.starts.C.shape[1] > 0
    if operator.is_baseline or (follows_constraints and not operator.makes_offspring):
        return _LEAST_BASELINE_SHARE
    return _LEAST_SHARE


def gains(improvements: Floats, share_beaten: Floats) -> Floats:
    """Rough hypervolume gains: each improvement, times the share of the front that it beats."""
    return np.minimum(improvements, _LARGEST_IMPROVEMENT) * (_SHARE_OF_A_GAP + share_beaten)


def book(
    operators: list[Operator], results: dict[int, tuple[float, float]], context: Context
) -> None:
    """Book a round. `results` has the cost and the gain of each that took part, by its number."""
    priority_cost = 0.0
    for number, (cost, gain) in results.items():
        operator = operators[number]
        had_priority = operator.savings == math.inf
        # Beside exact solves that go well, the baseline would only add points short of the front.
        works_alone = context.has_exact_jacobians and operator.is_sure_to_gain(context)
        if had_priority and not works_alone:
            priority_cost = cost
        operator.savings = min(operator.savings - cost, _MOST_SAVINGS_LEFT)
        operator.cost += cost
        operator.gain += gain

    round_cost = sum(cost for cost, _ in results.values())
    run_length = context.spent + context.archive.capacity  # The first rounds must not erase all.
    discount = (1 - round_cost / run_length) ** _DISCOUNT_EXPONENT
    for operator in operators:
        operator.cost *= discount
        operator.gain *= discount

    baseline = [operator for operator in operators if operator.is_baseline]
    for operator in baseline:
        operator.savings += _BASELINE_SHARE_UNDER_PRIORITY * priority_cost / len(baseline)


def _grant_shares(operators: list[Operator], length: float, context: Context) -> list[float]:
    """Each operator saves its share of the round, and spends its savings once they buy a batch."""
    operator_shares = list(zip(operators, shares(operators, context).tolist(), strict=True))
    # A round is cut short where an operator could not spend its share of a longer one.
    granted = length
    for operator, share in operator_shares:
        if share:
            granted = min(granted, operator.largest_batch(context) / share)

    allowances = []
    for operator, share in operator_shares:
        operator.savings += granted * share
        buys_a_batch = operator.savings >= operator.smallest_batch(length, context)
        allowances.append(operator.savings if buys_a_batch else 0.0)
    return allowances


def _allowance_under_priority(operator: Operator) -> float:
    if operator.is_baseline and operator.savings >= _SMALLEST_BATCH_UNDER_PRIORITY:
        return operator.savings
    return 0.0


def _first_in_its_priority_phase(operators: list[Operator]) -> Operator | None:
    return next((operator for operator in operators if operator.has_priority), None)


def _optimistic_rate(operator: Operator) -> float:
    return (operator.gain + _PRIOR_GAIN) / (operator.cost + _PRIOR_COST)


def _baseline_rate(operators: list[Operator]) -> float:
    """The prior cost keeps a few lucky offspring from ending a priority phase."""
    baseline = [operator for operator in operators if operator.is_baseline]
    gain = sum(operator.gain for operator in baseline)
    cost = sum(operator.cost for operator in baseline)
    return gain / (cost + _PRIOR_COST)
