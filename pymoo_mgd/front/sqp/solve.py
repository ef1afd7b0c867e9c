"""One SQP solve: minimise the largest scaled offset of some objectives from an aim."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Mask
from ...box import Box
from ...points import Points
from .curvature import Hessian, Secants
from .quadratic import quadratic_step
from .trust import BEHIND

SUM_WEIGHT = 2e-3  # ends the front where one objective pays 500 times what another gains
_FIRST_RADIUS = 0.25  # of a variable's range
_SPARE = 0.25  # amid the factors that backtracking would choose from
_STRAIGHT = 0.85  # a step that gains this much of its slope has met less curvature than assumed
_MOST_STUCK_STEPS, _LEAST_RESTORATION = 6, 0.05  # in which a large violation must fall by as much


@dataclass
class Trial:
    """A step, and what the linearised problem says of its full length.

    Attributes:
        blend: Turns F less the aim into the offsets whose largest is minimised (k, m).
        hoped: The fall of the merit function.
        slope: The fall of the Lagrangian.
        length, spare_length: The shares of `p` that are being tried.
    """

    p: Floats
    blend: Floats
    hoped: float
    slope: float
    length: float
    spare_length: float = 0.0


@dataclass
class Solve:
    """A point on its way to the front. Steps and Jacobians are in units of the box's scale.

    Attributes:
        point: Where it stands.
        aim, wanted: Objective values (m,), and the objectives that count.
        span: The scaled length of the edge that it bisects. 0 if it seeks an end of the front.
        multipliers: Of F, G and H in their own units. The Lagrangian is in scaled objectives.
        penalties: The merit function's price for each constraint's violation.
        J: The Jacobian at `point`, or at `last_x` until the next one comes.
        softening: Divides the curvature that is assumed where none has been measured.
        gain, last_gain: The Lagrangian's fall in all steps, and in the last.
        pace: A fading mean of the gain a step.
        headway, n_stuck: Its values when it last made headway, and the steps since then.
        reopened: Whether it takes a node further.
        outcome: "converged" or "stalled" once it has ended.
    """

    point: Points
    aim: Floats
    wanted: Mask
    span: float
    multipliers: Floats
    penalties: Floats | None = None
    J: Floats | None = None
    last_x: Floats | None = None
    trial: Trial | None = None
    radius: float = _FIRST_RADIUS
    softening: float = 1.0
    gain: float = 0.0
    last_gain: float = 0.0
    pace: float = 0.0
    n_steps: int = 0
    headway: Floats | None = None
    n_stuck: int = 0
    reopened: bool = False
    outcome: str = ""

    @property
    def needs_jacobian(self) -> bool:
        return self.J is None or self.last_x is not None

    @property
    def violation(self) -> float:
        """The distance to the farthest broken constraint, to first order."""
        assert self.J is not None
        lengths = np.linalg.norm(self.J[len(self.aim) :], axis=1) + 1e-300
        return float((self._violations(self.point.values[0]) / lengths).max(initial=0))

    def take_jacobian(self, J: Floats, secants: Secants, box: Box, tolerance: float) -> float:
        """Returns how far the last step was from a parabola, from 0 to 1."""
        x, J, surprise = self.point.X[0], J * box.scale, 0.0
        if self.J is not None and self.last_x is not None:
            s = (x - self.last_x) / box.scale
            secants.add(x / box.scale, s, J - self.J)
            before, after = -self.multipliers @ (self.J @ s), -self.multipliers @ (J @ s)
            size = abs(before) + abs(after) + abs(self.last_gain) + 10 * tolerance
            surprise = float(abs(self.last_gain - (before + after) / 2) / size)
        self.J, self.last_x = J, None
        return surprise

    def next_x(self, secants: Secants, box: Box, scale: Floats, tolerance: float) -> Floats | None:
        """The point to try, or None if the solve has ended."""
        if self.trial is None and not self.outcome:
            self._choose_step(secants, box, scale, tolerance)
        return None if self.trial is None else self._along(self.trial.length, box)

    def spare_x(self, box: Box) -> Floats:
        """A shorter step to try in the same batch, in case that of `next_x` fails."""
        assert self.trial is not None
        self.trial.spare_length = _SPARE * self.trial.length
        return self._along(self.trial.spare_length, box)

    def _along(self, length: float, box: Box) -> Floats:
        assert self.trial is not None
        x = self.point.X[0] + length * self.trial.p * box.scale
        # Rounding must not leave a variable a hair off the bound that the step puts it on.
        hair = 1e-14 * np.abs(self.point.X[0] - x)
        return np.where(
            x - box.lower <= hair, box.lower, np.where(box.upper - x <= hair, box.upper, x)
        )

    def judge(self, reached: Points, tolerance: float, *, is_spare: bool) -> None:
        """Move to the trial point, or shorten the step."""
        trial = self.trial
        if trial is None:  # the longer step has settled it
            return
        trial.length = trial.spare_length if is_spare else trial.length
        hoped, gain, fall = trial.length * trial.hoped, -np.inf, -np.inf
        if reached.valid[0]:
            before, after = self.point.values[0], reached.values[0]
            gain = self._merit(before, trial.blend) - self._merit(after, trial.blend)
            fall = float(self.multipliers @ (before - after))
        # Curved constraints spoil a good step's merit (the Maratos effect), but not its Lagrangian.
        if gain > 1e-4 * hoped or (fall > 0.1 * trial.length * trial.slope > 0 and gain > -hoped):
            length = trial.length * float(np.abs(trial.p).max())
            backtracked = trial.length < 1 and length < 0.99 * self.radius
            self.radius = max(2 * length, (0.3 if backtracked else 1) * self.radius)
            straight = fall > _STRAIGHT * trial.length * trial.slope
            self.softening = (
                min(4 * self.softening, 1e8) if straight else max(self.softening / 4, 1.0)
            )
            self.last_x, self.point, self.trial = self.point.X[0], reached, None
            self.gain, self.last_gain = self.gain + fall, fall
            self.n_steps += 1
            self.pace = (
                0.8 * self.pace + 0.2 * max(gain, fall, 0) if self.n_steps > 1 else max(gain, fall)
            )
            return
        # To the least of the parabola through both values, within limits.
        trial.length *= min(max(0.5 * hoped / (hoped - gain), 0.1), 0.5)
        self.softening = max(self.softening / 4, 1.0)
        if trial.length * trial.hoped < 0.05 * tolerance or trial.length < 1e-8:
            self.trial = None
            self.outcome = "converged" if trial.slope < 10 * tolerance else "stalled"

    def _choose_step(self, secants: Secants, box: Box, scale: Floats, tolerance: float) -> None:
        assert self.J is not None
        J, point, x = self.J, self.point, self.point.X[0]
        values, m, r = point.values[0], len(scale), len(scale) + point.G.shape[1]
        blend = (np.eye(m)[self.wanted] + SUM_WEIGHT) / scale
        offsets, gradients = blend @ (values[:m] - self.aim), blend @ J[:m]
        lower, upper = ((side - x) / box.scale * ~box.discrete for side in (box.lower, box.upper))
        B = secants.hessian(self.multipliers, x / box.scale, self.softening)
        if B is None:
            sigma = np.abs(gradients).max() / self.radius / self.softening
            B = Hessian(sigma or 1.0, np.zeros((0, len(x))), np.zeros(0))
        excess = values[m:r] - point.tolerances[0]
        rows = m + np.flatnonzero(excess + np.abs(J[m:r]) @ np.minimum(upper - lower, 1) > 0)
        A = np.concatenate([J[r:], gradients, J[rows]])
        b = np.concatenate([values[r:], offsets, excess[rows - m]])
        n_eq = len(values) - r
        solution = quadratic_step(B, A, b, n_eq, len(blend), lower, upper)
        if solution is None:
            self.outcome = "stalled"
            return
        p, y = solution
        weights = y[n_eq : n_eq + len(blend)]
        multipliers = np.zeros(len(values))
        multipliers[:m] = weights @ blend if weights.any() else 1e-3 * blend.mean(axis=0)
        multipliers[r:], multipliers[rows] = y[:n_eq], y[n_eq + len(blend) :]
        self.multipliers = multipliers / max(weights.sum(), 1e-3)
        change = J @ p
        rounding = 1e-6 * (np.abs(J[m:]) @ (np.abs(p) + 1e-3)).sum()
        left, violation = (self._violations(v).sum() for v in (values + change, values))
        consistent = left <= 1e-3 * violation + rounding
        # Contradictory linearisations have no multipliers of any meaning.
        self._price_constraints((1e4 if consistent else 1e2) * float(np.linalg.norm(gradients)))
        hoped = self._merit(values, blend) - self._merit(values + change, blend)
        slope = -float(self.multipliers @ change)
        most_steps = 60 + 6 * min(len(x), 100)  # BFGS needs a few steps a variable
        if self._is_stationary(slope, hoped, tolerance):
            self.outcome = "converged" if consistent else "stalled"
        elif self.n_steps > 10 and self.pace < 0.3 * tolerance:
            self.outcome = "converged" if slope < 10 * tolerance else "stalled"
        elif self._is_stuck(scale) or self.n_steps >= most_steps:
            self.outcome = "stalled"
        else:
            self.trial = Trial(p, blend, hoped, slope, min(1.0, self.radius / np.abs(p).max()))

    def _price_constraints(self, strongest_pull: float) -> None:
        """Cap their multipliers, and keep the penalties above them by Powell's rule."""
        assert self.J is not None
        m = len(self.aim)
        lengths = np.sqrt(np.einsum("rn,rn->r", self.J[m:], self.J[m:]))
        caps = strongest_pull / np.where(lengths > 0, lengths, np.inf)
        prices = np.minimum(np.abs(self.multipliers[m:]), caps)
        self.multipliers[m:] = np.sign(self.multipliers[m:]) * prices
        earlier = prices if self.penalties is None else self.penalties
        self.penalties = np.maximum(1.2 * prices, (earlier + prices) / 2)

    def _is_stuck(self, scale: Floats) -> bool:
        """At a local minimum of the violation, large penalties make any trifle look like a gain."""
        now, then = self.point.values[0], self.headway
        if (
            then is None
            or self._violations(now).sum()
            <= (1 - _LEAST_RESTORATION) * self._violations(then).sum()
            or (np.abs(now - then)[: len(scale)] > BEHIND * scale).any()
            or self.violation <= BEHIND
        ):
            self.headway, self.n_stuck = now, 0
        else:
            self.n_stuck += 1
        return self.n_stuck >= _MOST_STUCK_STEPS

    def _is_stationary(self, slope: float, hoped: float, tolerance: float) -> bool:
        """A model that is too stiff promises too little, so the last step must agree with it."""
        settled = abs(self.last_gain) < 3 * tolerance if self.n_steps else slope < 0.2 * tolerance
        flat = slope < (tolerance if settled else 0.01 * tolerance)
        return (flat and hoped < max(10 * tolerance, 0.05 * self.span)) or not hoped > 0

    def _violations(self, values: Floats) -> Floats:
        m, r = len(self.aim), len(self.aim) + self.point.G.shape[1]
        excess = np.maximum(values[m:r] - self.point.tolerances[0], 0)
        return np.concatenate([excess, np.abs(values[r:])])

    def _merit(self, values: Floats, blend: Floats) -> float:
        merit = (blend @ (values[: len(self.aim)] - self.aim)).max()
        if len(values) > len(self.aim):
            merit += self._violations(values) @ self.penalties
        return float(merit)
