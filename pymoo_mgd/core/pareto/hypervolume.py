"""What each point adds to a front, and subsets that keep most of its hypervolume.

Fronts U are (N, m), mutually non-dominated, and scaled so that they span about [0, 1].
"""

import math

import moocore
import numpy as np

from ..arrays import Floats, Indices
from .dominance import normalised, proper_front
from .scales import without_jumps

# The hypervolume's reference point lies a little beyond the front, so that its ends add volume.
_REFERENCE = 1.1
# With more objectives, exact hypervolume contributions take too long.
_MOST_EXACT_OBJECTIVES = 3
# More than any contribution, which is at most _REFERENCE ** _MOST_EXACT_OBJECTIVES.
_BONUS_OF_AN_END = 2.0
# A point and its three nearest neighbours, on a front of three objectives.
_NEIGHBOURHOOD = 4
# A result drops fewer points at a time than the archive. Fewer still would gain under 0.01%.
_AT_ONCE_FOR_A_RESULT = 0.5
# The least rows in one part of a large front, which keeps the parts few.
_LEAST_PART = 500
# Work on about so many numbers at a time stays in the processor's cache.
_NUMBERS_IN_CACHE = 50_000
# Values are clipped to this, so that their squares and products fit in single precision.
_LARGEST = 1e6
# The same rays serve all fronts, so two like fronts share most of their sampling error.
_N_RAYS = 2000
# This keeps the inverse of a ray's every component finite.
_LEAST_COMPONENT = 1e-9


def improvements(U: Floats, front: Floats) -> Floats:
    """How far each row of U is ahead of the front, along the diagonal. Negative if behind.

    That is the additive epsilon indicator of the front with respect to that row.
    """
    columns = front.T.copy()
    result = np.empty(len(U))
    for rows in _slices(len(U), front.size):
        result[rows] = (columns[:, None] - U.T[:, rows, None]).max(axis=0).min(axis=1)
    return result


def representatives(
    F: Floats, size: int, typical: Floats | None = None, *, keeps_tails: bool = False
) -> Indices:
    """At most `size` rows of a front in its own units, for a result.

    Args:
        typical: The objectives' spread (m,) over random points.
        keeps_tails: Whether to keep the points with extreme trade-offs that `proper_front` drops.
    """
    F = without_jumps(F, typical)
    if keeps_tails:
        rows = np.arange(len(F))
    elif F.shape[1] <= _MOST_EXACT_OBJECTIVES:
        rows = proper_front(F, typical=typical)
    else:  # Among many objectives, most points far out are unconverged, and no part of a long tail.
        rows = proper_front(F)
    kept, _ = thin(normalised(F[rows]), size, at_once=_AT_ONCE_FOR_A_RESULT)
    return rows[kept]


def thin(U: Floats, size: int, at_once: float, most: int = 0) -> tuple[Indices, Floats]:
    """Drop the rows that add least, down to `size`. The best in each objective stays, if it can.

    Args:
        at_once: The share of the surplus that may go before the contributions are computed again.
        most: If larger than `size`, it may stop at so many rows, which is quicker.

    Returns:
        The rows that are kept, and what each adds to them, as a length.
    """
    most = max(most, size)
    if len(U) == 1:
        return np.arange(1), np.ones(1)
    if U.shape[1] > _MOST_EXACT_OBJECTIVES:
        return _thin_in_parts(U, size if len(U) > most else most)
    return _thin_by_contribution(U, size, at_once, most)


def _thin_by_contribution(
    U: Floats, size: int, at_once: float, most: int
) -> tuple[Indices, Floats]:
    """Greedy removal by hypervolume contribution, as in SMS-EMOA, but of several rows at a time.

    See Beume, Naujoks and Emmerich, European Journal of Operational Research 181 (2007).
    """
    m = U.shape[1]
    kept = U[:, 0].argsort()
    while True:
        front = U.take(kept, 0)
        contributions = _contributions(front)
        if len(kept) <= most:
            return kept, contributions ** (1 / m)
        if size >= m:
            contributions[front.argmin(axis=0)] += _BONUS_OF_AN_END
        order = contributions.argsort()
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        # A front of far more than twice the size loses half of that excess at once.
        surplus = len(kept) - size
        least = order[: max(math.ceil(at_once * surplus), (surplus - size) // 2)]
        # Close neighbours hide each other's contributions, so only the lesser of them goes.
        is_lesser = (rank[_neighbours(front, least)] >= rank[least, None]).all(axis=1)
        stays = np.ones(len(kept), bool)
        stays[least[is_lesser]] = False
        kept = kept[stays]


def _contributions(front: Floats) -> Floats:
    """The volume that each row alone dominates. The front is sorted by its first objective."""
    m = front.shape[1]
    if m == 2:
        right = np.concatenate([front[1:, 0], [_REFERENCE]])
        top = np.concatenate([[_REFERENCE], front[:-1, 1]])
        return np.abs((right - front[:, 0]) * (top - front[:, 1]))
    return np.abs(moocore.hv_contributions(front, ref=np.full(m, _REFERENCE)))


def _neighbours(front: Floats, rows: Indices) -> Indices:
    """For each of these rows of a sorted front, its nearest rows. It may be among them itself."""
    if front.shape[1] == 2 or len(front) < _NEIGHBOURHOOD:
        return np.array([np.maximum(rows - 1, 0), np.minimum(rows + 1, len(front) - 1)]).T
    from scipy.spatial import cKDTree  # It is slow to import.

    tree = cKDTree(front, compact_nodes=False, balanced_tree=False)
    _, neighbours = tree.query(front[rows], k=_NEIGHBOURHOOD)
    return neighbours


def _thin_in_parts(U: Floats, size: int) -> tuple[Indices, Floats]:
    """Part by part, since the table of distances grows with the square of the rows."""
    kept = np.arange(0)
    for part in np.array_split(np.arange(len(U)), len(U) // (2 * size + _LEAST_PART) + 1):
        rows = np.concatenate([kept, part])
        chosen, distances = _thin_by_shifted_distance(U[rows], size)
        kept = rows[chosen]
    return kept, distances


def _thin_by_shifted_distance(U: Floats, size: int) -> tuple[Indices, Floats]:
    """Greedy removal of the row that is nearest to the region which another row dominates.

    That ranks points much as their hypervolume contributions do. It is the shift-based density
    estimation of Li, Yang and Liu, IEEE Transactions on Evolutionary Computation 18 (2014).
    """
    count, m = U.shape
    squares = _squared_shifted_distances(U)
    nearest = squares.argmin(axis=1)
    bonus = np.zeros(count)
    bonus[U.argmin(axis=0)] = 2 * m  # more than any squared distance within the front
    scores = squares[np.arange(count), nearest] + bonus
    dropped = np.zeros(count, np.float32)  # It is infinite for a dropped row, to hide that column.
    for _ in range(count - size):
        row = scores.argmin()
        # A drop only raises the others' distances, so each is brought up to date when it is least.
        while dropped[nearest[row]]:
            nearest[row] = (squares[row] + dropped).argmin()
            scores[row] = squares[row, nearest[row]] + bonus[row]
            row = scores.argmin()
        dropped[row] = np.inf
        scores[row] = np.inf
    kept = np.flatnonzero(dropped == 0)
    return kept, np.sqrt(squares[kept, nearest[kept]].astype(float))


def _squared_shifted_distances(U: Floats) -> Floats:
    """|max(U[b] - U[a], 0)|^2 at [a, b]. The diagonal holds m, the most within the front."""
    squares = np.zeros((len(U), len(U)), np.float32)
    columns = np.clip(U.T, -_LARGEST, _LARGEST).astype(np.float32, order="C")
    zeros = np.zeros(len(U), np.float32)  # A maximum with a plain 0 is several times slower.
    for rows in _slices(len(U), U.size // 2):
        worse = columns[:, None] - columns[:, rows, None]
        np.maximum(worse, zeros, out=worse)
        np.einsum("mab,mab->ab", worse, worse, out=squares[rows])
    np.fill_diagonal(squares, U.shape[1])
    return squares


def volume_by_rays(corners: Floats) -> float:
    """In proportion to the volume of the hyperrectangles from the origin to these corners (N, m).

    In polar coordinates that volume is the mean, over all rays, of the m-th power of their length
    within it. See Deng and Zhang, IEEE Transactions on Evolutionary Computation 23 (2019). The rays
    are always the same, and the time is linear in m.
    """
    m = corners.shape[1]
    rays = np.abs(np.random.default_rng(0).normal(size=(m, _N_RAYS))) + _LEAST_COMPONENT
    rays /= np.linalg.norm(rays, axis=0)
    longest = np.zeros(_N_RAYS)
    for rows in _slices(len(corners), _N_RAYS):
        longest = np.maximum(longest, reach(corners[rows], rays).max(axis=0))
    return float(np.mean((longest / m**0.5) ** m))


def reach(corners: Floats, rays: Floats) -> Floats:
    """The length (N, K) of each ray (m, K) in the hyperrectangle from the origin to each corner."""
    lengths = np.full((len(corners), rays.shape[1]), _LARGEST, np.float32)
    sides = np.clip(corners, -_LARGEST, _LARGEST).T.astype(np.float32)
    inverses = (1 / rays).astype(np.float32)
    for side, inverse in zip(sides, inverses, strict=True):
        np.minimum(lengths, side[:, None] * inverse, out=lengths)
    return np.maximum(lengths, 0, out=lengths)


def _slices(count: int, numbers_a_row: int) -> list[slice]:
    """Runs of rows whose work fits in the processor's cache."""
    step = max(1, _NUMBERS_IN_CACHE // numbers_a_row)
    return [slice(start, start + step) for start in range(0, count, step)]
