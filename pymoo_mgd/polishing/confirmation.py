"""Holds the gradients at a final point against differences, along one random direction.

It gives no verdict on a source: a doubt sends the point to the run's own check. It is stricter than
that check's first step, since a proof needs slopes as accurate as its tolerance, differences too.
"""

import numpy as np

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..core.points import Points
from ..derivatives.comparison import AGREEMENT, RESOLUTION
from ..derivatives.noise import DEFAULT_STEP, STEPS
from ..solver.certificate import Claim
from ..solver.linearisation import row_lengths
from .needs import Needs


def confirmed(claim: Claim, jacobian_bounds: Bounds) -> Needs:
    """Whether differences agree with the slopes of all outputs that have a multiplier."""
    here, standard, multipliers = claim.here, claim.standard, claim.certificate.multipliers
    point, bounds, is_exact = here.point, standard.bounds, standard.step == np.inf
    # Slopes that are differences can cancel by chance, so they are held to the tolerance.
    agreement = AGREEMENT if is_exact else 10 * standard.tolerance
    # At an objective's own minimum, only its curvature gives it a size.
    sizes = row_lengths(here.dF) + standard.sizes(here) + STEPS[1] * standard.changes(here)
    allowed = agreement * np.r_[sizes, here.lengths] + RESOLUTION * np.abs(point.values[0])

    def agrees(base: Points, direction: Floats) -> Needs:
        errors, doubted = np.full((len(STEPS), len(allowed)), np.nan), multipliers != 0
        for step in dict.fromkeys((DEFAULT_STEP, *STEPS[::-1])):
            reached = yield NeedValues(base.X + step * direction)
            claimed = here.change((reached.X[0] - base.X[0]) / bounds.scale)
            errors[STEPS.index(step)] = (reached.values[0] - base.values[0] - claimed) / step
            # Richardson's extrapolation takes the curvature out of two neighbouring steps.
            candidates = np.vstack([errors, (10 * errors[1:] - errors[:-1]) / 9])
            doubted &= ~(np.abs(candidates) <= allowed).any(axis=0)
            if not doubted.any():
                return True
        return False

    direction = inward_direction(point.X[0], bounds)
    if (yield from agrees(point, direction)):
        return True
    # At a bound a slope may be infinite, as a root's is. Near one the steps must be shorter. On
    # one, differences have taken their step already, and an exact slope only needs L to rise.
    room = np.minimum(point.X[0] - bounds.lower, bounds.upper - point.X[0]) / STEPS[1]
    if ((shorter := np.clip(direction, -room, room)) == direction).all():
        return False
    if not is_exact:
        return (yield from agrees(point, shorter))
    inward = point.X + DEFAULT_STEP * direction * (room == 0)
    inside = yield NeedValues(np.vstack([inward, jacobian_bounds.just_inside(point.X)]))
    rises = multipliers @ (inside.values[0] - point.values[0]) >= 0
    return rises and (yield from agrees(inside[np.array([1])], shorter))


def inward_direction(x: Floats, bounds: Bounds) -> Floats:
    """The same for every point, but turned where the longest step would leave the box."""
    random = np.random.default_rng(0)
    move = random.uniform(0.3, 1, len(x)) * random.choice([-1, 1], len(x))
    move *= bounds.scale * bounds.continuous
    return np.where(bounds.clip(x + STEPS[0] * move) == x + STEPS[0] * move, move, -move)
