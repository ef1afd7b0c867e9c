"""How far a point is from the KKT conditions of the multi-objective problem.

They ask for weights w >= 0 and multipliers y, with y >= 0 on the inequalities that bind and 0 on
the others, under which the gradient of L = w'F + y'(G, H) vanishes, but for what a bound holds.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..box import Box
from .linearisation import Linearisation

_BINDING = 1e-2  # in tolerances: the distance from a constraint, as a share of the box
_LEVEL = 1e-3  # of the steepest objective's slope, where the weighted ones level off
_ROUNDING = 1e-13  # of an equality, as a share of its change across the box


@dataclass(frozen=True)
class Certificate:
    """Anyone can check it, from the Jacobian at the point.

    Attributes:
        multipliers: w and y, in the outputs' own units.
        residual: The length of L's gradient, over that of the weighted objectives' gradients.
        is_feasible: Whether G holds, and |H| is within a hundredth of the tolerance.
    """

    multipliers: Floats
    residual: float
    is_feasible: bool

    @classmethod
    def of(
        cls, here: Linearisation, multipliers: Floats, scale: Floats, box: Box, tolerance: float
    ) -> "Certificate":
        point, m, n_ieq = here.point, len(scale), here.point.G.shape[1]
        x, found, near = point.X[0], multipliers.copy(), _BINDING * tolerance
        clear = point.tolerances[0] - point.G[0] > max(near, 1e-9) * here.lengths[:n_ieq]
        found[m : m + n_ieq] = np.maximum(found[m : m + n_ieq], 0) * ~clear
        found /= found[:m] @ scale
        gradient = here.gradient(found)
        held = ((x == box.lower) & (gradient > 0)) | ((x == box.upper) & (gradient < 0))
        free = box.continuous & ~held
        slopes = np.linalg.norm(here.dF[:, free], axis=1)
        size = found[:m] @ slopes + _LEVEL * max((slopes / scale).max(), 1.0)
        is_met = np.abs(point.H[0]) <= np.maximum(near, _ROUNDING * here.lengths[n_ieq:])
        residual = float(np.linalg.norm(gradient[free]) / size)
        return cls(found, residual, bool(point.feasible[0] and is_met.all()))
