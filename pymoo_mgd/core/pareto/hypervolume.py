"""What each point adds to a front, and subsets that keep most of its hypervolume.

Fronts are (N, m), mutually non-dominated, and scaled so that they span about [0, 1].
"""

import math

import moocore
import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Indices
from .dominance import proper_front, to_unit_box
from .scales import without_jumps

_REFERENCE = 1.1
_MOST_EXACT_OBJECTIVES = 3
_NUMBERS_IN_CACHE = 50_000
_RAYS = 2000


def improvements(U: Floats, front: Floats) -> Floats:
    """How far each row of U is ahead of the front, along the diagonal. Negative if behind."""
    columns, result = front.T.copy(), np.empty(len(U))
    for rows in _slices(len(U), front.size):
        result[rows] = (columns[:, None] - U.T[:, rows, None]).max(axis=0).min(axis=1)
    return result


def thin(U: Floats, size: int, at_once: float, most: int = 0) -> tuple[Indices, Floats]:
    """At most `size` rows, left by dropping those that add least; and what each adds, as a length.

    The best row in each objective stays, if there is room. `at_once` is the share of the surplus
    that may go before the contributions are computed again. It is quicker if it may stop
    at `most` rows.
    """
    most = max(most, size)
    if len(U) == 1:
        return np.arange(1), np.ones(1)
    if U.shape[1] > _MOST_EXACT_OBJECTIVES:
        return _thin_in_parts(U, size if len(U) > most else most)
    kept = U[:, 0].argsort()
    while True:
        front = U.take(kept, 0)
        volumes = _contributions(front)
        if len(kept) <= most:
            return kept, volumes ** (1 / U.shape[1])
        volumes[front.argmin(axis=0)] += 2.0 * (size >= U.shape[1])
        order = volumes.argsort()
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        surplus = len(kept) - size
        least = order[: max(math.ceil(at_once * surplus), (surplus - size) // 2)]
        # Close neighbours hide each other's worth, so only the lesser of them goes.
        lesser = (place[_neighbours(front, least)] >= place[least, None]).all(axis=1)
        stays = np.ones(len(kept), bool)
        stays[least[lesser]] = False
        kept = kept[stays]


def representatives(
    F: Floats, size: int, typical: Floats | None = None, *, keeps_tails: bool = False
) -> Indices:
    """At most `size` rows of a front in its own units, for a result.

    `typical` (m,) is the objectives' spread over random points.
    """
    F = without_jumps(F, typical)
    # Among many objectives, most points far out are unfinished, and no part of a long tail.
    typical = typical if F.shape[1] <= _MOST_EXACT_OBJECTIVES else None
    rows = np.arange(len(F)) if keeps_tails else proper_front(F, typical=typical)
    return rows[thin(to_unit_box(F[rows]), size, at_once=0.1)[0]]


def _slices(count: int, numbers_a_row: int) -> list[slice]:
    """Runs of rows whose work fits in the processor's cache."""
    step = max(1, _NUMBERS_IN_CACHE // numbers_a_row)
    return [slice(start, start + step) for start in range(0, count, step)]


def _contributions(front: Floats) -> Floats:
    """Exclusive hypervolumes. A front of two objectives is sorted by the first."""
    if front.shape[1] == 2:
        right = np.concatenate([front[1:, 0], [_REFERENCE]])
        top = np.concatenate([[_REFERENCE], front[:-1, 1]])
        return np.abs((right - front[:, 0]) * (top - front[:, 1]))
    return np.abs(moocore.hv_contributions(front, ref=np.full(3, _REFERENCE)))


def _neighbours(front: Floats, rows: Indices) -> Indices:
    if front.shape[1] == 2 or len(front) < 4:
        return np.array([np.maximum(rows - 1, 0), np.minimum(rows + 1, len(front) - 1)]).T
    return cKDTree(front, compact_nodes=False, balanced_tree=False).query(front[rows], k=4)[1]


def _thin_in_parts(U: Floats, size: int) -> tuple[Indices, Floats]:
    """Part by part, since the table of distances grows with the square of the rows."""
    kept = np.arange(0)
    for part in np.array_split(np.arange(len(U)), len(U) // (2 * size + 500) + 1):
        rows = np.concatenate([kept, part])
        chosen, worth = _thin_by_shifted_distance(U[rows], size)
        kept = rows[chosen]
    return kept, worth


def _thin_by_shifted_distance(U: Floats, size: int) -> tuple[Indices, Floats]:
    """Exact contributions take exponential time in m. The distance from a point to the region
    that the others dominate ranks points much as they do."""
    squares = np.zeros((len(U), len(U)), np.float32)
    columns = np.clip(U.T, -1e6, 1e6).astype(np.float32, order="C")  # or it could overflow
    zeros = np.zeros(len(U), np.float32)  # a maximum with a plain 0 is several times slower
    for rows in _slices(len(U), U.size // 2):
        worse = columns[:, None] - columns[:, rows, None]
        np.maximum(worse, zeros, out=worse)
        np.einsum("mab,mab->ab", worse, worse, out=squares[rows])
    np.fill_diagonal(squares, U.shape[1])
    nearest = squares.argmin(axis=1)
    bonus = np.zeros(len(U))
    bonus[U.argmin(axis=0)] = 2 * U.shape[1]
    alive, dropped = np.ones(len(U), bool), np.zeros(len(U), np.float32)
    least = squares[np.arange(len(U)), nearest] + bonus
    for _ in range(len(U) - size):
        # A drop only raises the others' distances, so each is renewed when it comes up.
        while not alive[nearest[row := least.argmin()]]:
            nearest[row] = (squares[row] + dropped).argmin()
            least[row] = squares[row, nearest[row]] + bonus[row]
        alive[row], dropped[row], least[row] = False, np.inf, np.inf
    kept = np.flatnonzero(alive)
    return kept, np.sqrt(squares[kept, nearest[kept]].astype(float))


def volume_by_rays(rooms: Floats) -> float:
    """In proportion to the volume of the boxes between the origin and these corners (N, m).

    It is a mean over fixed rays of the m-th power of their reach, so its time is linear in m.
    """
    rays = np.abs(np.random.default_rng(0).normal(size=(rooms.shape[1], _RAYS))) + 1e-9
    longest = np.zeros(_RAYS)
    for rows in _slices(len(rooms), _RAYS):
        lengths = reach(rooms[rows], rays / np.linalg.norm(rays, axis=0))
        longest = np.maximum(longest, lengths.max(axis=0))
    return float(np.mean((longest / rooms.shape[1] ** 0.5) ** rooms.shape[1]))


def reach(rooms: Floats, rays: Floats) -> Floats:
    """How far (N, rays) each ray runs within the box between the origin and each corner."""
    lengths = np.full((len(rooms), rays.shape[1]), 1e6, np.float32)
    rooms = np.clip(rooms, -1e6, 1e6)  # or a far point would overflow single precision
    for room, ray in zip(rooms.T.astype(np.float32), (1 / rays).astype(np.float32), strict=True):
        np.minimum(lengths, room[:, None] * ray, out=lengths)
    return np.maximum(lengths, 0, out=lengths)
