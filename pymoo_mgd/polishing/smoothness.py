"""Tests of the smoothness that a KKT certificate assumes, from values along one random line.

`gradients_are_confirmed` compares the gradients with finite differences at the end of each round.
`diagnose` tells a kink from noise and from rounding, at a point that does not converge.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds
from ..core.engine import NeedValues
from ..core.points import Points
from ..derivatives.comparison import AGREEMENT, RESOLUTION
from ..derivatives.noise import DEFAULT_STEP, LAST_DIGITS, STEPS, chord_offsets, roughness, scatter
from ..solver.certificate import Candidate
from ..solver.linearisation import row_lengths
from .lengths import guess_lengths
from .oracle import Needs

# Steps and distances are in the variables' lengths.
# Each variable takes at least this part in the random direction, so that no error can hide.
_LEAST_COMPONENT = 0.3

# Gradients from finite differences can cancel by chance, so they must agree to a few tolerances.
_AGREEMENT_IN_TOLERANCES = 10
_STEP_RATIO = 10  # between neighbours in STEPS

# The half-widths of the line. A longer one is tried while the values stay the same.
_HALF_WIDTHS = (1e-3, 1e-2, 1e-1, 0.5)
# Each zoom keeps two of the eight intervals between the samples.
_N_SAMPLES = 9
_ZOOM = 4
_N_ZOOMS = 5
# These are enough samples to count the turning points around a kink.
_N_SAMPLES_AROUND_A_KINK = 15
# An error of this share of an output's change spoils the sixth digit of a finite difference.
_HARMFUL_ERROR = 1e-11
# Only rounded values stay the same over so short a step.
_TINY_STEP = 1e-11
# Any function loses its digits this near to the least float.
_UNDERFLOW = 1e-280


def gradients_are_confirmed(candidate: Candidate, jacobian_bounds: Bounds) -> Needs[bool]:
    """Whether finite differences agree with the gradients of all outputs that have a multiplier.

    It is stricter than the first step of the run's own check of Jacobians, since a certificate
    needs gradients as accurate as its tolerance. It rejects no source: that is left to the check.
    """
    point, bounds = candidate.here.point, candidate.criteria.bounds
    x = point.X[0]
    direction = _random_direction(x, bounds)
    if (yield from _agrees_along(direction, point, candidate)):
        return True

    # A derivative may be infinite at a bound, as a root's is. Near one the steps must be shorter.
    room = np.minimum(x - bounds.lower, bounds.upper - x) / STEPS[1]
    shorter = np.clip(direction, -room, room)
    if (shorter == direction).all():
        return False
    if candidate.criteria.difference_step < np.inf:
        return (yield from _agrees_along(shorter, point, candidate))

    # For the variables on a bound, it is enough that the Lagrangian rises away from it. The others
    # are tested just inside the bounds, where the exact derivatives were taken.
    off_the_bounds = point.X + DEFAULT_STEP * np.where(room == 0, direction, 0.0)
    reached = yield NeedValues(np.vstack([off_the_bounds, jacobian_bounds.just_inside(point.X)]))
    rise = candidate.certificate.multipliers @ (reached.values[0] - point.values[0])
    if rise >= 0:
        return (yield from _agrees_along(shorter, reached.row(1), candidate))
    return False


def _agrees_along(direction: Floats, base: Points, candidate: Candidate) -> Needs[bool]:
    """Whether each output with a multiplier has a forward difference that fits its gradient."""
    here, lengths = candidate.here, candidate.criteria.bounds.scale
    allowed = _allowed_errors(candidate)
    errors = np.full((len(STEPS), len(allowed)), np.nan)
    unconfirmed = candidate.certificate.multipliers != 0
    other_steps = [step for step in reversed(STEPS) if step != DEFAULT_STEP]
    for step in (DEFAULT_STEP, *other_steps):
        reached = yield NeedValues(base.X + step * direction)
        predicted = here.change((reached.X[0] - base.X[0]) / lengths)
        errors[STEPS.index(step)] = (reached.values[0] - base.values[0] - predicted) / step
        # Richardson's extrapolation takes the curvature out of two neighbouring steps.
        extrapolated = (_STEP_RATIO * errors[1:] - errors[:-1]) / (_STEP_RATIO - 1)
        unconfirmed &= ~(np.abs(np.vstack([errors, extrapolated])) <= allowed).any(axis=0)
        if not unconfirmed.any():
            return True
    return False


def _allowed_errors(candidate: Candidate) -> Floats:
    """For each output, how far a finite difference may be from its directional derivative."""
    here, criteria = candidate.here, candidate.criteria
    is_exact = criteria.difference_step == np.inf
    share = AGREEMENT if is_exact else _AGREEMENT_IN_TOLERANCES * criteria.tolerance
    # At an objective's own minimum, only its curvature gives it a size.
    sizes = row_lengths(here.dF) + criteria.sizes(here) + STEPS[1] * criteria.changes(here)
    return share * np.r_[sizes, here.constraint_norms] + RESOLUTION * np.abs(here.point.values[0])


@dataclass(frozen=True)
class _Line:
    """The points x + step * direction, and the outputs that are examined along them."""

    x: Floats
    direction: Floats
    outputs: Mask
    bounds: Bounds

    def values_at(self, steps: Floats) -> Needs[Floats]:
        points = yield NeedValues(self.bounds.clip(self.x + steps[:, None] * self.direction))
        return points.values[:, self.outputs]

    def even_steps(self, half_width: float) -> Floats:
        """On both sides of x, or only ahead if a bound is in the way."""
        behind = self.x - half_width * self.direction
        has_room = np.array_equal(self.bounds.clip(behind), behind)
        return np.linspace(-half_width if has_room else 0.0, half_width, _N_SAMPLES)


def diagnose(point: Points, outputs: Mask, bounds: Bounds) -> Needs[str]:
    """What these outputs are like near the point: "few_digits", "noise", "kink" or "smooth".

    It zooms in on the roughest place of a line. As the spacing of the samples shrinks, their
    offsets from chords fall with its square where an output is smooth, in proportion to it at a
    kink, and not at all under noise or rounding.
    """
    # A random direction crosses any kink nearby, whereas a step of the solver might run along it.
    x = point.X[0]
    direction = _random_direction(x, bounds)
    is_free = (bounds.lower < x) & (x < bounds.upper) & bounds.continuous
    if is_free.any():  # An infinite derivative on a bound, as a root has, is no fault.
        direction *= is_free
    line = _Line(x, direction, outputs, bounds)
    sizes = np.abs(point.values[0, outputs])
    rounding = LAST_DIGITS * sizes

    for half_width in _HALF_WIDTHS:
        steps = line.even_steps(half_width)
        values = yield from line.values_at(steps)
        if not np.isfinite(values).all():
            return "smooth"
        varies = np.ptp(values, axis=0) > rounding + _UNDERFLOW
        if varies.any():
            break
    else:
        return "smooth"

    changes = np.where(varies, np.ptp(values, axis=0), np.inf) / half_width
    roughest = (_offsets_from_parabola(values).max(axis=0) / changes).argmax()
    offsets = _offsets_from_parabola(values[:, roughest])
    first_offset = offsets.max()
    last_offset = yield from _zoom_in(line, roughest, steps, offsets)
    harmful = _HARMFUL_ERROR * changes[roughest]
    # An offset from a chord is half of a second difference.
    harmless_offset = max(rounding[roughest], harmful) / 2

    # Noise does not fall, and a kink falls by _ZOOM each time. Both tests allow _ZOOM**2 more.
    if last_offset > max(first_offset / _ZOOM**2, harmless_offset):
        values = yield from line.values_at(_TINY_STEP * np.arange(_N_SAMPLES))
        return "few_digits" if len(np.unique(values[:, roughest])) <= 2 else "noise"
    if half_width > _HALF_WIDTHS[0]:  # A kink so far away is the edge of a plateau.
        return "smooth"
    if last_offset > max(first_offset / _ZOOM ** (_N_ZOOMS + 2), harmless_offset):
        is_noisy = yield from _has_dense_kinks(line, roughest, harmless_offset)
        return "noise" if is_noisy else "kink"
    return "few_digits" if np.spacing(sizes[roughest]) > harmful else "smooth"


def _zoom_in(line: _Line, output: int, steps: Floats, offsets: Floats) -> Needs[float]:
    """Sample ever closer around an output's largest offset. Returns the largest that is left."""
    for _ in range(_N_ZOOMS):
        middle = offsets.argmax() + 1
        steps = np.linspace(steps[middle - 1], steps[middle + 1], _N_SAMPLES)
        values = yield from line.values_at(steps)
        offsets = _offsets_from_parabola(values[:, output])
    return offsets.max()


def _has_dense_kinks(line: _Line, output: int, harmless_offset: float) -> Needs[bool]:
    """Whether a longer line goes up and down like noise, as an adaptive solver's error does."""
    # The measured lengths may have shrunk to a single smooth piece of that error.
    stretch = guess_lengths(line.x, line.bounds).scale / line.bounds.scale
    line = replace(line, direction=line.direction * stretch)
    for half_width in _HALF_WIDTHS[:2]:
        steps = np.linspace(-half_width, half_width, _N_SAMPLES_AROUND_A_KINK)
        values = yield from line.values_at(steps)
        if np.isfinite(values).all() and roughness(values)[output] > harmless_offset:
            return True
    return False


def _offsets_from_parabola(values: Floats) -> Floats:
    """How far each inner one of these evenly spaced values lies off its chord, less curvature."""
    return scatter(chord_offsets(values))


def _random_direction(x: Floats, bounds: Bounds) -> Floats:
    """The same for every point, but turned round where the longest step would cross a bound."""
    random = np.random.default_rng(0)
    direction = random.uniform(_LEAST_COMPONENT, 1, len(x)) * random.choice([-1, 1], len(x))
    direction *= bounds.scale * bounds.continuous
    return bounds.turned_inward(x, direction, STEPS[0])
