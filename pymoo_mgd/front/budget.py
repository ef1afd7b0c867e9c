"""Divides the evaluations among the operators, by what each has lately gained for them."""

import numpy as np

from ..arrays import Floats, Indices
from .context import Context
from .operators import Operator

_FADING = 0.85  # of gains and costs, a round
_LONGEST_LEAD = 0.4  # so that one lucky point does not decide many rounds
_WIDTH_OF_A_GAP = 0.005  # what a point covers if it beats no other
_MEMORY_OF_PACE = 150  # evaluations
_SHORTEST_ROUND, _LONGEST_ROUND = 0.6, 1.5  # as multiples of a generation
_SHORTEST_BRED_ROUND = 0.45  # breeding gains once a round, where descent gains once a step
_ROUND_OVER_SPENT = 0.035
_MOST_IN_FLOORS = 0.9  # so that some of the budget always goes by gain
_TRIFLING_PACE = 2e-6


def round_length(generation: int, context: Context) -> float:
    """Short rounds learn fast. Long ones save the algorithm's own time once little is gained."""
    calm = _TRIFLING_PACE / (_TRIFLING_PACE + context.pace)
    is_bred = context.leans_on_breeding or not len(context.archive)
    shortest = _SHORTEST_BRED_ROUND if is_bred else _SHORTEST_ROUND
    paced = (shortest + calm * (_LONGEST_ROUND - shortest)) * generation
    return min(max(paced, _ROUND_OVER_SPENT * context.spent), _LONGEST_ROUND * generation)


def grant(operators: list[Operator], total: float, context: Context) -> list[float]:
    """Hand out `total` evaluations. Returns what each operator may spend in this round."""
    overdue = [operator.credit >= operator.widest(context) for operator in operators]
    if any(overdue):
        return [operator.credit * due for operator, due in zip(operators, overdue, strict=True)]
    floors = np.array([operator.least_share(context) for operator in operators])
    floors *= min(1.0, _MOST_IN_FLOORS / (floors.sum() or 1.0))
    rates = np.array([operator.rate for operator in operators])
    rates = rates if rates.any() else floors
    shares = floors + (1 - floors.sum()) * rates / rates.sum()
    for i, operator in enumerate(operators):
        if operator.hope:
            stake = operator.stake(context) * operator.hope / (operator.hope + context.pace)
            shares *= 1 - stake
            shares[i] += stake
    for operator, share in zip(operators, shares.tolist(), strict=True):
        operator.credit += total * share
    return [o.credit if o.credit >= total * o.batch else 0.0 for o in operators]


def settle(
    operators: list[Operator],
    paid: Floats,
    authors: Indices,
    leads: Floats,
    beaten: Floats,
    context: Context,
) -> None:
    """Book what a round cost each operator, and the points by which they got ahead of the front.

    A point's lead times the share of the front that it beats stands in for its hypervolume.
    """
    for operator, cost in zip(operators, paid.tolist(), strict=True):
        operator.credit -= cost
        operator.ahead = 0.0
    for author, lead in zip(authors.tolist(), leads.tolist(), strict=True):
        operators[author].ahead = max(operators[author].ahead, lead)
    # An operator with no floor lives on its stake alone.
    rated = np.array([operator.floor > 0 for operator in operators])
    volumes = np.minimum(leads, _LONGEST_LEAD) * (_WIDTH_OF_A_GAP + beaten)
    gains, total = np.bincount(authors, volumes, len(operators)) * rated, float(paid @ rated)
    if not total:
        return
    kept = np.exp(-total / _MEMORY_OF_PACE)
    context.pace = float(kept * context.pace + (1 - kept) * gains.sum() / total)
    gains = gains / (gains.sum() or 1.0)
    for operator, gain, cost in zip(operators, gains.tolist(), paid.tolist(), strict=True):
        operator.gains = _FADING * operator.gains + gain
        operator.costs = _FADING * operator.costs + cost
    best = max(operator.rate for operator in operators)
    for operator in operators:
        operator.is_best = operator.rate == best
