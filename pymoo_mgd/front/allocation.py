"""Divides the evaluations among the operators, by probability matching.

The rule is Goldberg's (1990), in the form of Thierens, "An adaptive pursuit strategy for allocating
operator probabilities" (2005). An operator's rate is the fading mean of its plays' gains for each
evaluation. Half of every round is split evenly, and half in proportion to the rates. Before that,
an operator with an opening play has the rounds to itself until that play ends.
One that is resting gets nothing.
"""

import math

import numpy as np

from ..core.arrays import Floats
from .context import Context
from .operators import Operator

# These two were chosen on the scorecard. Leaps to better basins are rare, and need the even part.
_EVEN_PART = 0.5
_ADAPTATION = 0.3  # the weight of the latest play in a rate
_LONGEST_LEAD = 0.4  # in widths of the front, so that one lucky point does not decide many rounds
_WIDTH_OF_A_GAP = 0.005  # what a point covers if it beats no other: half of 1 in 100 points
# Breeding takes one step a round, so short rounds learn fast. Long ones save the method's own time.
_SHORTEST_ROUND, _LONGEST_ROUND = 0.7, 4.0  # in generations
_ROUND_UNTIL_FEASIBLE = 0.4  # its few parents close in by a little in each
_GAIN_A_ROUND, _ROUND_OVER_SPENT = 2e-3, 0.06  # it grows as gains dwindle, and as the run goes on
_TINY = np.finfo(float).tiny


def shares(operators: list[Operator]) -> Floats:
    even = np.array([not operator.is_resting for operator in operators])
    rates = (np.array([operator.rate for operator in operators]) + _TINY) * even
    return _EVEN_PART * even / even.sum() + (1 - _EVEN_PART) * rates / rates.sum()


def round_length(operators: list[Operator], generation: int, context: Context) -> float:
    """In evaluations."""
    rate = max((operator.rate for operator in operators if operator.breeds), default=0.0)
    wanted = max(_GAIN_A_ROUND / (rate + _TINY), _ROUND_OVER_SPENT * context.spent)
    length = min(max(wanted, _SHORTEST_ROUND * generation), _LONGEST_ROUND * generation)
    length = length if len(context.archive) else _ROUND_UNTIL_FEASIBLE * generation
    workers = context.workers
    return length if workers == 1 else workers * max(round(length / workers), 1)


def grant(operators: list[Operator], generation: int, context: Context) -> list[float]:
    """What each may spend in this round. An operator saves its share until it pays for a batch."""
    length = round_length(operators, generation, context)
    if first := next((operator for operator in operators if operator.is_opening), None):
        first.savings = math.inf
        batch = first.smallest_batch(length, context)
        if first.breeds or context.workers == 1:
            return [batch * (each is first) for each in operators]
        # A few solves leave most workers idle, so the others share half of those.
        shared = _shared(operators, context.workers / 2, context)
        return [batch if o is first else part for o, part in zip(operators, shared, strict=True)]
    return _shared(operators, length, context)


def _shared(operators: list[Operator], length: float, context: Context) -> list[float]:
    parts = list(zip(operators, shares(operators).tolist(), strict=True))
    # A round is cut short where an operator could not spend its share of a longer one.
    granted = min([length, *(o.largest_batch(context) / share for o, share in parts if share)])
    for operator, share in parts:
        operator.savings += granted * share
    return [o.savings * (o.savings >= o.smallest_batch(length, context)) for o in operators]


def gains(leads: Floats, beaten: Floats) -> Floats:
    """A point's lead times the share of the front that it beats is a rough hypervolume."""
    return np.minimum(leads, _LONGEST_LEAD) * (_WIDTH_OF_A_GAP + beaten)


def settle(operator: Operator, cost: float, gain: float) -> None:
    """Book its part in a round. Savings that it could not spend lapse."""
    operator.savings = min(operator.savings - cost, 1.0)
    operator.play_cost, operator.play_gain = operator.play_cost + cost, operator.play_gain + gain
    if operator.play_cost and not operator.is_in_mid_play:
        operator.n_plays += 1
        weight = max(_ADAPTATION, 1 / operator.n_plays)
        operator.rate += weight * (operator.play_gain / operator.play_cost - operator.rate)
        operator.play_cost = operator.play_gain = 0.0
