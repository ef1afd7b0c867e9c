"""What one change gains at a corner, where the KKT multipliers are not unique.

The valid multipliers then form a polyhedron. Relaxing a constraint saves the least of its
multipliers, and lowering an objective costs the largest of its weights. Each is one linear program.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..solver.certificate import Candidate, active_inequalities
from ..solver.linearisation import row_lengths

# The active gradients as unit columns, their places among the outputs and then the variables, their
# lengths, and the sign of each multiplier (0 if it is free). Being plain, it can be pickled.
Corner = tuple[Any, np.ndarray, np.ndarray, np.ndarray]
_SOLVED, _UNBOUNDED = 0, 3  # linprog's statuses


def corner_of(candidate: Candidate) -> Corner | None:
    """None unless the active limits and the weights outnumber the variables."""
    here, bounds = candidate.here, candidate.criteria.bounds
    m, n_eq = len(here.dF), here.point.H.shape[1]
    at_lower, at_upper = bounds.touched_bounds(here.point.X)
    inequalities = active_inequalities(here, candidate.criteria)
    is_active = np.r_[np.ones(m, bool), inequalities, np.ones(n_eq, bool), at_lower | at_upper]
    if is_active.sum() - 1 <= bounds.continuous.sum():  # the weights' sum is fixed
        return None
    signs = np.r_[np.ones(m + len(inequalities)), np.zeros(n_eq), np.where(at_lower, 1.0, -1.0)]
    places = np.flatnonzero(is_active)
    rows = sparse.vstack([sparse.csr_array(candidate.jacobian), sparse.diags(-bounds.scale)], "csr")
    gradients = rows[places][:, np.flatnonzero(bounds.continuous)]
    lengths = row_lengths(sparse.csr_array(gradients))
    lengths[lengths == 0] = 1.0
    return gradients.T @ sparse.diags(1 / lengths), places, lengths, signs[places]


def least_multiple(
    corner: Corner, multipliers: np.ndarray, place: int, factor: float, reference: int
) -> float:
    """The least of `factor` times one multiplier, while the `reference` objective's weight stays.

    `multipliers` are one valid set, of the outputs and then the bounds.
    """
    from scipy.optimize import linprog  # It is slow to import.

    gradients, places, lengths, signs = corner
    known = multipliers[places] * lengths
    size = np.abs(known).max()
    limits = np.column_stack([np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)])
    limits[places == reference] = known[places == reference] / size
    is_sought = places == place
    # The right side is the known set's residual, so that this set is always feasible.
    found = linprog(
        factor * is_sought, A_eq=gradients, b_eq=gradients @ known / size, bounds=limits
    )
    if found.status == _UNBOUNDED:
        return -np.inf
    if found.status != _SOLVED or not is_sought.any():
        return float(factor * multipliers[place])
    return float(found.fun * size / lengths[is_sought][0])
