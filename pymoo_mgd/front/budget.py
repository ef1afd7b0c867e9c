"""Divides the evaluations among the operators, by what each has lately gained for them."""

import numpy as np

from ..core.arrays import Floats, Indices
from .context import Context
from .operators import Operator

_FADING = 0.85  # of gains and costs, a round
_LONGEST_LEAD = 0.4  # so that one lucky point does not decide many rounds
_WIDTH_OF_A_GAP = 0.005  # what a point covers if it beats no other
_MEMORY_OF_PACE = 150  # evaluations
_SHORTEST_ROUND, _LONGEST_ROUND = 0.6, 1.5  # as multiples of a generation
_SHORTEST_BRED_ROUND = 0.45  # breeding gains once a round, where descent gains once a step
_ROUND_OVER_SPENT = 0.035
_SHORTEST_MODEL_ROUND, _LARGEST_OF_THE_SHORTEST, _MODEL_ROUND_OVER_SPENT = 4, 12, 0.06
_MOST_IN_FLOORS = 0.9  # so that some of the budget always goes by gain
_TRIFLING_PACE = 2e-6


def round_length(generation: int, context: Context) -> float:
    """Short rounds learn fast. Long ones save the algorithm's own time once little is gained."""
    calm = context.stalled(_TRIFLING_PACE)
    is_bred = context.leans_on_breeding or not len(context.archive)
    shortest = _SHORTEST_BRED_ROUND if is_bred else _SHORTEST_ROUND
    paced = (shortest + calm * (_LONGEST_ROUND - shortest)) * generation
    length = min(max(paced, _ROUND_OVER_SPENT * context.spent), _LONGEST_ROUND * generation)
    if context.samples is not None:
        length = min(length, _model_round(context))
    workers = context.workers
    return length if workers == 1 else workers * max(round(length / workers), 1)


def _model_round(context: Context) -> float:
    """A model learns from every round, so those are as short as the time of its fits allows."""
    known = context.near_misses
    size = known.C.shape[1] / 3 + len(context.box.scale) / 10
    shortest = min(_SHORTEST_MODEL_ROUND + size, _LARGEST_OF_THE_SHORTEST)
    return max(shortest, _MODEL_ROUND_OVER_SPENT * context.spent)


def shares(operators: list[Operator], context: Context) -> Floats:
    """Each operator's part of a round, from its claim c, its floor f and its rate r:

        c + (1 - sum c) (f + (1 - sum f) r / sum r)

    A claim is of what the claims of the operators before it have left.
    """
    claims, left = np.zeros(len(operators)), 1.0
    for i, operator in enumerate(operators):
        claims[i] = left * operator.claim(context)
        left -= claims[i]
    floors = np.array([operator.least_share(context) for operator in operators])
    floors *= min(1.0, _MOST_IN_FLOORS / (floors.sum() or 1.0))
    rates = np.array([operator.rate for operator in operators])
    rates = rates if rates.any() else floors
    return claims + left * (floors + (1 - floors.sum()) * rates / (rates.sum() or 1.0))


def grant(operators: list[Operator], generation: int, context: Context) -> list[float]:
    """Credit each operator with its share of a round. Returns what each may spend in this one."""
    for operator, share in zip(operators, shares(operators, context).tolist(), strict=True):
        operator.share = share
    sole = next((o for o in operators if o.share == 1 and not o.fills), None)
    if sole:  # its steps cost what they cost, and it runs up no debt
        sole.credit = 0.0
        return [float(generation) * (operator is sole) for operator in operators]
    overdue = [operator.credit >= operator.widest(context) for operator in operators]
    if any(overdue):
        return [operator.credit * due for operator, due in zip(operators, overdue, strict=True)]
    total = round_length(generation, context)
    for operator in operators:
        operator.credit += total * operator.share
    return [
        o.credit if o.credit >= max(total * o.batch, 1) and o.is_ready(context) else 0.0
        for o in operators
    ]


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
        operator.paid, operator.ahead = cost, 0.0
    for author, lead in zip(authors.tolist(), leads.tolist(), strict=True):
        operators[author].ahead = max(operators[author].ahead, lead)
    # An operator with no floor lives on its claim alone.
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
