"""The length over which each variable matters near a point, whatever its units and bounds."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..solver import Linearisation
from ..solver.certificate import NEGLIGIBLE, Bends, Standard, slope_sizes
from .needs import Needs

_PLAUSIBLE = 1e3  # the factor by which a first guess may be off, and the solver still manage
_PROBE = 1e-3  # of a length: curvature shows well above rounding, and is still local
_LEAST_CHANGE = 30.0  # a measured length that is nearer to the present one confirms it
_MOST_PROBES = 4  # a variable. Each can mend its length a thousandfold


def first_guess(x: Floats, bounds: Bounds) -> Bounds:
    """The ranges where they are plausible, and else the variables' orders of magnitude."""
    width, size = bounds.upper - bounds.lower, np.where(x != 0, np.abs(x), 1.0)
    is_plausible = (width > 0) & (width <= _PLAUSIBLE * np.maximum(size, 1.0))
    return replace(bounds, scale=np.where(is_plausible, width, 10 ** np.ceil(np.log10(size))))


def implausible(here: Linearisation, bounds: Bounds) -> Indices:
    """The variables over whose lengths every objective that they move changes far too much."""
    sizes = np.maximum(slope_sizes(here, bounds), np.abs(here.point.F[0]))
    factors = _farthest(sizes / np.abs(here.dF.T))
    return np.flatnonzero((factors < 1 / _PLAUSIBLE) & bounds.continuous)


def measured(
    here: Linearisation, gradient: Floats, variables: Indices, standard: Standard
) -> Needs:
    """The standard with the lengths and bends of these variables, from a step down along each."""
    bounds, point, m = standard.bounds, here.point, len(here.dF)
    x, values, lengths = point.X[0], point.values[0], bounds.scale[variables]
    columns = here.dC[:, variables]
    slopes = np.vstack(
        [here.dF[:, variables], columns.toarray() if sparse.issparse(columns) else columns]
    )
    slopes, second = (slopes / lengths).T, np.zeros((len(variables), len(values)))
    sizes = np.abs(values) + np.r_[np.zeros(m), abs(here.dC) @ np.abs(x / bounds.scale)]
    sizes[:m] = np.maximum(standard.curving_sizes(here), slope_sizes(here, bounds))
    negligible = np.r_[_PROBE * NEGLIGIBLE * standard.floors(here), np.zeros(len(values) - m)]
    unsure, at_minimum = np.arange(len(variables)), np.zeros((len(variables), m))
    for _ in range(_MOST_PROBES):
        moving = variables[unsure]
        X = _stepped(x, moving, np.copysign(_PROBE * lengths[unsure], -gradient[moving]), bounds)
        reached = yield NeedValues(X)
        steps = (X[np.arange(len(X)), moving] - x[moving])[:, None]
        changes = reached.values - values
        bends = changes - slopes[unsure] * steps
        bends *= np.abs(bends) > 4 * np.spacing(np.abs(values))
        # How many such steps change each output by its size.
        counts = np.minimum(sizes / np.abs(changes), np.sqrt(sizes / np.abs(bends)))
        farthest = _farthest(counts[:, :m])
        farthest = np.where(np.isinf(farthest), _farthest(counts[:, m:]), farthest)
        factors = np.clip(np.where(reached.valid, farthest, 0.0) * _PROBE, _PROBE, 1 / _PROBE)
        new = np.minimum(factors * lengths[unsure], (bounds.upper - bounds.lower)[moving])
        is_local = (factors > 1 / _LEAST_CHANGE) & (steps[:, 0] != 0)
        second[unsure] = np.where(is_local[:, None], 2 * bends / steps**2, 0.0)
        is_least = bends > 4 * np.abs(slopes[unsure] * steps)
        at_minimum[unsure] = np.where(is_least, second[unsure], 0.0)[:, :m]
        is_idle = (np.abs(changes) + np.abs(bends) <= negligible).all(axis=1)
        second[unsure[is_idle]] = np.inf  # it moves nothing, so there is nothing to gain by it
        is_off = np.abs(np.log(new / lengths[unsure])) > np.log(_LEAST_CHANGE)
        lengths[unsure[is_off]], unsure = new[is_off], unsure[is_off]
        if not len(unsure):
            break
    scale, moves = bounds.scale.copy(), np.isfinite(second[:, 0])
    scale[variables[moves]] = lengths[moves]
    return replace(
        standard, bounds=replace(bounds, scale=scale), bends=Bends(x, variables, second, at_minimum)
    )


def _farthest(counts: Floats) -> Floats:
    """The most of each row, among the outputs that move and have a size. Infinite if none does.

    An output near its own minimum has hardly any size, and so would give too short a length.
    """
    most = np.where(np.isfinite(counts), counts, 0.0).max(axis=1, initial=0.0)
    return np.where(most > 0, most, np.inf)


def _stepped(x: Floats, variables: Indices, steps: Floats, bounds: Bounds) -> Floats:
    """A copy of x for each variable, with its step. A step out of the box is turned round."""
    X, ends = np.tile(x, (len(variables), 1)), x[variables] + steps
    is_inside = (bounds.lower[variables] <= ends) & (ends <= bounds.upper[variables])
    X[np.arange(len(X)), variables] += np.where(is_inside, steps, -steps)
    return X
