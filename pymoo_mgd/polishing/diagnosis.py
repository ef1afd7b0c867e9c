"""Why a point could not be proved, from its outputs' values along a line through it.

As the spacing of the samples shrinks, offsets from chords fall with its square where an output is
smooth, in proportion to it at a kink, and not at all under noise or rounding. An adaptive solver's
error has kinks too, but they come so densely that a longer line goes up and down like noise.
"""

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..core.points import Points
from ..derivatives.noise import LAST_DIGITS, chord_offsets, roughness, scatter
from .confirmation import inward_direction
from .lengths import first_guess
from .needs import Needs

_N_SAMPLES, _ZOOM, _N_ZOOMS = 9, 4, 5  # each zoom keeps two of the eight intervals
_REACHES = (1e-3, 1e-2, 1e-1, 0.5)  # of the lengths. A longer one is tried while values stand still
_N_AROUND_A_KINK = 15  # samples: enough to count their turning points
_HARMFUL = 1e-11  # of an output's change over the lengths: it spoils a difference's sixth digit
_HAIR = 1e-11  # of the lengths: only rounded values stand still over so short a step
_UNDERFLOW = 1e-280  # so near the least float, any function loses its digits


def diagnosis(point: Points, rows: Mask, bounds: Bounds) -> Needs:
    """For these outputs: "few_digits", "noise", "kink", or else "smooth"."""
    # A direction in general position crosses any kink nearby. A step might run along it.
    x, direction = point.X[0], inward_direction(point.X[0], bounds)
    is_free = (bounds.lower < x) & (x < bounds.upper) & bounds.continuous
    direction *= is_free | ~is_free.any()  # a root's infinite slope on a bound is no fault
    sizes = np.abs(point.values[0, rows])
    rounding = LAST_DIGITS * sizes

    def sampled(steps: Floats) -> Needs:
        return (yield NeedValues(bounds.clip(x + steps[:, None] * direction))).values[:, rows]

    for reach in _REACHES:
        is_inside = np.array_equal(bounds.clip(x - reach * direction), x - reach * direction)
        steps = np.linspace(-reach * is_inside, reach, _N_SAMPLES)
        values = yield from sampled(steps)
        if not np.isfinite(values).all():
            return "smooth"
        if (moves := np.ptp(values, axis=0) > rounding + _UNDERFLOW).any():
            break
    else:
        return "smooth"

    # The output and the place that stray most from a parabola.
    changes = np.where(moves, np.ptp(values, axis=0), np.inf) / reach
    row = (scatter(chord_offsets(values)).max(axis=0) / changes).argmax()
    strays = [scatter(chord_offsets(values[:, row]))]
    for _ in range(_N_ZOOMS):
        middle = strays[-1].argmax() + 1
        steps = np.linspace(steps[middle - 1], steps[middle + 1], _N_SAMPLES)
        values = yield from sampled(steps)
        strays.append(scatter(chord_offsets(values[:, row])))
    first, last = strays[0].max(), strays[-1].max()
    harmless = max(rounding[row], _HARMFUL * changes[row]) / 2  # an offset is half a difference
    if last > max(first / _ZOOM**2, harmless):
        values = yield from sampled(_HAIR * np.arange(_N_SAMPLES))
        return "few_digits" if len(np.unique(values[:, row])) <= 2 else "noise"
    if reach > _REACHES[0]:  # a kink so far away is the edge of a plateau
        return "smooth"
    if last > max(first / _ZOOM ** (_N_ZOOMS + 2), harmless):
        # The box's own lengths may have shrunk to a single piece of a solver's error.
        direction *= first_guess(x, bounds).scale / bounds.scale
        for around in _REACHES[:2]:
            values = yield from sampled(np.linspace(-around, around, _N_AROUND_A_KINK))
            if np.isfinite(values).all() and roughness(values)[row] > harmless:
                return "noise"
        return "kink"
    return "few_digits" if np.spacing(sizes[row]) > _HARMFUL * changes[row] else "smooth"
