"""A look around a KKT point for a feasible point that dominates it, as in a direct search.

The KKT conditions also hold on a ridge, at an inflection, on one side of a kink, and where rounded
inputs hide a gradient. A dominating point has a lower Lagrangian L, which has no gradient at a KKT
point. So L shows which polls are worth correcting onto the constraints.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Mask
from ..core.bounds import Bounds
from ..core.needs import NeedValues
from ..core.points import Points
from ..solver.certificate import NEGLIGIBLE, Claim
from ..solver.correction import projected
from ..solver.settings import FINAL_CLEARANCE
from .needs import Needs
from .poll_directions import PollDirections

# Steps are in the variables' lengths.
_FIRST_STEP = 1e-2  # short enough to stay in the basin of a local optimum
_SHORTENING = 1e-2  # two such steps find a ridge that the first step has passed over
_SHORTEST_STEP, _LONGEST_STEP = 5e-7, 1.0
_MOST_CORRECTIONS = 8  # each gains about two digits of a constraint, at the first step
_LOPSIDED = 4.0  # a rise that is so many times the greatest fall does not come of a gradient


@dataclass
class Poll:
    """The look around the point of a claim.

    Attributes:
        has_no_gradient: Whether the gradients of all objectives are negligible there.
        is_minimum: Whether the first step has shown an objective to be at its own minimum.
        is_plateau: Whether it has no gradient, and the first step has changed no objective.
        least_gains: For each objective, the gain that a poll must exceed.
    """

    claim: Claim
    directions: PollDirections
    has_no_gradient: bool
    is_minimum: bool = False
    is_plateau: bool = False
    least_gains: Floats = field(init=False)

    def better_point(self) -> Needs:
        """A feasible point that dominates by more than the tolerance, or None.

        A step is shortened while L changes over it, and doubled while L does not. So no step
        crosses a hill, and none passes over the next value of a rounded input.
        """
        moves = _FIRST_STEP * (yield from self.directions.chosen())
        if self.has_no_gradient:  # a plateau must be level in all variables, not only those chosen
            moves = np.vstack([moves, _FIRST_STEP * np.outer([1, -1], self.directions.signs)])
        is_first, is_growing = True, np.zeros(len(moves), bool)
        previous = self._point.X
        while (is_new := (self._moved(moves) != previous).any(axis=1)).any():
            moves, is_growing = moves[is_new], is_growing[is_new]
            polls = yield NeedValues(self._moved(moves))
            if is_first:
                self._note_first_step(polls)
            if found := (yield from self._dominating(polls)):
                return (yield from self._extended(found))
            fall = self._fall(polls)
            is_level = np.abs(fall) <= self._least_fall
            if is_first and (found := (yield from self._along_diagonals(moves[is_level]))):
                return (yield from self._extended(found))
            if self.is_plateau:  # it is called flat, so it needs no other steps
                return None
            grows = is_level & (is_growing | is_first | (fall == 0))
            shrinks = ~is_level & ~is_growing
            previous, moves = self._moved(moves), moves * np.where(grows, 2, _SHORTENING)[:, None]
            steps = np.abs(moves).max(axis=1)
            goes_on = (grows & (steps < _LONGEST_STEP)) | (shrinks & (steps > _SHORTEST_STEP))
            moves, previous, is_growing = moves[goes_on], previous[goes_on], grows[goes_on]
            is_first = False
        return None

    def _note_first_step(self, polls: Points) -> None:
        here, standard = self.claim.here, self.claim.standard
        changes = polls.F[polls.valid] - self._point.F
        rises, falls = changes.max(axis=0, initial=0), -changes.min(axis=0, initial=0)
        is_level = standard.is_level(np.maximum(rises, falls), here)
        self.is_minimum = bool((~is_level & (rises > _LOPSIDED * falls)).any())
        self.is_plateau = self.has_no_gradient and bool(is_level.all())
        # An objective that is 0 has no size, so its rise stands for the terms that it rounds.
        self.least_gains = standard.least_gains(here) + NEGLIGIBLE * np.minimum(rises, 1.0)

    def _along_diagonals(self, level_moves: Floats) -> Needs:
        """Variables that change nothing alone may do so together, even in one quadrant only."""
        is_idle = level_moves[np.count_nonzero(level_moves, axis=1) == 1].any(axis=0)
        if is_idle.sum() < 2:
            return None
        diagonals = _FIRST_STEP * is_idle * np.array([[1], [-1]]) ** is_idle.cumsum()
        polls = yield NeedValues(self._moved(np.vstack([diagonals, -diagonals])))
        return (yield from self._dominating(polls))

    def _dominating(self, polls: Points) -> Needs:
        """Those that dominate, if need be after corrections onto the constraints."""
        for _ in range(_MOST_CORRECTIONS):
            rows = np.flatnonzero(self._fall(polls) > self._least_fall)
            if self._dominates(polls).any() or not len(rows):
                break
            X = np.array([self._corrected(polls.row(row)) for row in rows.tolist()])
            is_new = np.isfinite(X).all(axis=1) & (polls.X[rows] != X).any(axis=1)
            if not is_new.any():
                break
            polls = yield NeedValues(X[is_new])
        return polls[self._dominates(polls)]

    def _corrected(self, poll: Points) -> Floats:
        """A Newton step onto the constraints, and back down for the objectives that have risen."""
        shares = self.least_gains * self._fall(poll) / self._least_fall
        excess = np.where(poll.F > self._point.F, poll.F - self._point.F + shares, -np.inf)
        limited = replace(poll, G=np.c_[excess + poll.tolerances[0], poll.G])
        binding = np.r_[np.zeros(len(shares), bool), self.directions.binding]
        bounds = replace(self._bounds, snapped=~self.directions.free)
        J = self.claim.jacobian
        return bounds.clip(
            projected(limited, J, bounds, clearance=FINAL_CLEARANCE, binding=binding)
        )

    def _extended(self, found: Points) -> Needs:
        """The best of these points, or a better one from all their moves or from longer moves."""
        best = found.row(int(self._fall(found).argmax()))
        if len(found) > 1:
            moves = (found.X - self._point.X) / self._bounds.scale
            # Each variable takes its longest move, since a sum of opposite moves would cancel.
            joint = np.take_along_axis(moves, np.abs(moves).argmax(axis=0)[None], axis=0)
            best = (yield from self._improved(best, joint)) or best
        while (
            np.abs(move := 2 * (best.X - self._point.X) / self._bounds.scale).max() < _LONGEST_STEP
        ):
            if not (farther := (yield from self._improved(best, move))):
                break
            best = farther
        return best

    def _improved(self, best: Points, move: Floats) -> Needs:
        """The point that this move reaches if it is clearly better than `best`, and else none."""
        found = yield from self._dominating((yield NeedValues(self._moved(move))))
        return found[self._fall(found) > self._fall(best) + self._least_fall]

    def _dominates(self, polls: Points) -> Mask:
        here, standard, gains = self.claim.here, self.claim.standard, self._point.F - polls.F
        is_better = (gains >= 0).all(axis=1) & (gains > self.least_gains).any(axis=1)
        # What a poll gains by missing an equality is no gain.
        prices = np.abs(self._multipliers[len(self._multipliers) - polls.H.shape[1] :])
        is_earned = gains @ self._weights >= 2 * np.abs(polls.H - self._point.H) @ prices
        meets_equalities = (np.abs(polls.H) <= standard.equality_tolerances(here)).all(axis=1)
        return is_better & is_earned & meets_equalities & polls.feasible

    def _fall(self, polls: Points) -> Floats:
        """That of L. A failed evaluation counts as an infinite rise."""
        fall = (self._point.values - polls.values) @ self._multipliers
        return np.where(polls.valid, fall, -np.inf)

    def _moved(self, moves: Floats) -> Floats:
        return self._bounds.clip(self._point.X + moves * self._bounds.scale)

    @property
    def _point(self) -> Points:
        return self.claim.here.point

    @property
    def _bounds(self) -> Bounds:
        return self.claim.standard.bounds

    @property
    def _multipliers(self) -> Floats:
        return self.claim.certificate.multipliers

    @property
    def _weights(self) -> Floats:
        return self._multipliers[: self._point.F.shape[1]]

    @property
    def _least_fall(self) -> float:
        return float(self._weights @ self.least_gains)
