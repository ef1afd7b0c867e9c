"""The scaling of the variables: the length over which each matters near a point.

A variable's range is a poor scale if its bounds are wide or missing. So its length is first guessed
from the point, and measured if the gradient shows that the guess is far off, or a round has failed.
A length is the distance along that axis over which an objective changes by about its own size.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Indices, Mask
from ..core.bounds import Bounds
from ..core.engine import NeedValues
from ..solver import Linearisation
from ..solver.certificate import NEGLIGIBLE, Criteria, Curvature, first_order_sizes
from .oracle import Needs

# The solver copes with a length that is off by up to this factor.
_PLAUSIBLE_FACTOR = 1e3
# A probe's step, in lengths. Curvature shows well above rounding there, and is still local.
_PROBE_STEP = 1e-3
# The probes of one variable. Each can correct its length by a factor of up to 1 / _PROBE_STEP.
_MOST_PROBES = 4
# A measured length within this factor of the current one confirms it.
_CONFIRMING_FACTOR = 30.0
# A second-order term within so many units in the last place of its output is rounding.
_ROUNDING_ULPS = 4
# An objective is at its minimum along an axis if a probe's second-order term is so many times its
# first-order term. The minimum then lies within an eighth of the probe's step.
_AT_MINIMUM = 4


def guess_lengths(x: Floats, bounds: Bounds) -> Bounds:
    """The bounds, scaled by the ranges where those are plausible, and else by x's magnitudes."""
    ranges = bounds.upper - bounds.lower
    sizes = np.where(x != 0, np.abs(x), 1.0)
    is_plausible = (ranges > 0) & (ranges <= _PLAUSIBLE_FACTOR * np.maximum(sizes, 1.0))
    return replace(bounds, scale=np.where(is_plausible, ranges, 10 ** np.ceil(np.log10(sizes))))


def implausible_lengths(here: Linearisation, bounds: Bounds) -> Indices:
    """The variables over whose lengths every objective that they affect changes far too much."""
    sizes = np.maximum(first_order_sizes(here, bounds), np.abs(here.point.F[0]))
    distances = _longest(sizes / np.abs(here.dF.T))
    return np.flatnonzero((distances < 1 / _PLAUSIBLE_FACTOR) & bounds.continuous)


def measure_lengths(
    here: Linearisation, gradient: Floats, variables: Indices, criteria: Criteria
) -> Needs[Criteria]:
    """The criteria with these variables' lengths and curvature, from a probe along each axis.

    A probe is one short step against the Lagrangian's `gradient`. With the Jacobian, its values
    give a parabola for each output. It is repeated where the length has turned out to be far off.
    """
    bounds, m = criteria.bounds, len(here.dF)
    x, values = here.point.X[0], here.point.values[0]
    ranges = bounds.upper - bounds.lower
    lengths = bounds.scale[variables]
    derivatives = (_jacobian_columns(here, variables) / lengths).T
    sizes = _output_sizes(here, criteria)
    negligible = np.zeros(len(values))
    negligible[:m] = _PROBE_STEP * NEGLIGIBLE * criteria.magnitudes(here)

    second = np.zeros((len(variables), len(values)))
    at_minimum = np.zeros((len(variables), m))
    pending = np.arange(len(variables))
    for _ in range(_MOST_PROBES):
        probed = variables[pending]
        downhill = np.copysign(_PROBE_STEP * lengths[pending], -gradient[probed])
        X = _steps_along_axes(x, probed, downhill, bounds)
        reached = yield NeedValues(X)
        steps = (X[np.arange(len(X)), probed] - x[probed])[:, None]
        changes = reached.values - values
        linear = derivatives[pending] * steps
        quadratic = changes - linear
        quadratic[np.abs(quadratic) <= _ROUNDING_ULPS * np.spacing(np.abs(values))] = 0.0
        factors = _length_factors(changes, quadratic, sizes, m, reached.valid)

        # A probe that was far too long says nothing of the curvature at the point.
        is_local = (factors > 1 / _CONFIRMING_FACTOR) & (steps[:, 0] != 0)
        second[pending] = np.where(is_local[:, None], 2 * quadratic / steps**2, 0.0)
        is_minimum = quadratic > _AT_MINIMUM * np.abs(linear)
        at_minimum[pending] = np.where(is_minimum, second[pending], 0.0)[:, :m]
        # A variable that changes no output has nothing to gain, as if its curvature were infinite.
        has_no_effect = (np.abs(changes) + np.abs(quadratic) <= negligible).all(axis=1)
        second[pending[has_no_effect]] = np.inf

        measured = np.minimum(factors * lengths[pending], ranges[probed])
        is_far_off = np.abs(np.log(measured / lengths[pending])) > np.log(_CONFIRMING_FACTOR)
        pending = pending[is_far_off]
        lengths[pending] = measured[is_far_off]
        if not len(pending):
            break

    has_an_effect = np.isfinite(second[:, 0])
    scale = bounds.scale.copy()
    scale[variables[has_an_effect]] = lengths[has_an_effect]
    curvature = Curvature(x, variables, second, at_minimum)
    return replace(criteria, bounds=replace(bounds, scale=scale), curvature=curvature)


def _length_factors(
    changes: Floats, quadratic: Floats, sizes: Floats, m: int, is_valid: Mask
) -> Floats:
    """The factor by which each probed length should change. It shrinks after a failed evaluation.

    The objectives decide. The constraints do so for a variable that changes no objective.
    """
    # The number of steps like the probe's that would change each output by its size.
    n_steps = np.minimum(sizes / np.abs(changes), np.sqrt(sizes / np.abs(quadratic)))
    by_objectives = _longest(n_steps[:, :m])
    longest = np.where(np.isinf(by_objectives), _longest(n_steps[:, m:]), by_objectives)
    factors = np.where(is_valid, longest, 0.0) * _PROBE_STEP
    return np.clip(factors, _PROBE_STEP, 1 / _PROBE_STEP)


def _longest(distances: Floats) -> Floats:
    """The largest in each row (variables, outputs) that is finite and positive, or else infinity.

    The least would be too short, since an output near its own minimum has hardly any size.
    """
    longest = np.where(np.isfinite(distances), distances, 0.0).max(axis=1, initial=0.0)
    return np.where(longest > 0, longest, np.inf)


def _output_sizes(here: Linearisation, criteria: Criteria) -> Floats:
    """An active constraint is 0, so the sizes of its linear terms count toward its size."""
    bounds, point = criteria.bounds, here.point
    of_objectives = np.maximum(criteria.second_order_sizes(here), first_order_sizes(here, bounds))
    linear_terms = abs(here.dC) @ np.abs(point.X[0] / bounds.scale)
    return np.r_[of_objectives, np.abs(point.values[0, len(here.dF) :]) + linear_terms]


def _jacobian_columns(here: Linearisation, variables: Indices) -> Floats:
    dC = here.dC[:, variables]
    return np.vstack([here.dF[:, variables], dC.toarray() if sparse.issparse(dC) else dC])


def _steps_along_axes(x: Floats, variables: Indices, steps: Floats, bounds: Bounds) -> Floats:
    """A copy of x for each variable, with its step. A step across a bound is turned round."""
    ends = x[variables] + steps
    is_inside = (bounds.lower[variables] <= ends) & (ends <= bounds.upper[variables])
    X = np.tile(x, (len(variables), 1))
    X[np.arange(len(X)), variables] += np.where(is_inside, steps, -steps)
    return X
