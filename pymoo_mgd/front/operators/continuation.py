"""Continuation: solve a few points of the front with curvature, and predict the rest."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...core.arrays import Floats, Sparse
from ...core.needs import NeedHessians
from ...core.points import Points
from ...solver import Secants
from ..context import Context
from ..continuation.passes import MOST_SOLVES, Passes
from ..continuation.predictor import Prediction
from ..preference import AimedArchive
from .base import Operator

_FLOOR_WITH_EQUALITIES = 0.7  # bred points miss them, and linear descent only creeps along them
_TRIAL_CLAIM = 0.2  # beside a model, while its steps gain little
_EXPECTED_PACE, _FADING = 1e-3, 0.9  # in widths of the front a step; and that mean's, a step


@dataclass
class Continuation(Operator):
    """Takes the solves and predictions of its `passes` through the rounds of the search.

    Attributes:
        asking, trying, sent: The solves whose derivatives, and the solves and predictions whose
            points, are being evaluated.
        pace: A fading mean of how far a step gets ahead of the front.
    """

    kind: ClassVar[str] = "continuation"
    version: ClassVar[int] = 2
    floor: ClassVar[float] = 0.03
    batch: ClassVar[float] = 0.45
    breeds: ClassVar[bool] = False
    fills: ClassVar[bool] = False
    secants: Secants = field(default_factory=Secants)
    passes: Passes = field(default_factory=Passes)
    sent: list[Prediction] = field(default_factory=list)
    asking: list[int] = field(default_factory=list)
    trying: list[int] = field(default_factory=list)
    pace: float = _EXPECTED_PACE

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.buys_jacobians and not isinstance(context.archive, AimedArchive)

    def claim(self, context: Context) -> float:
        """While it leads: everything, or beside a model, as much as its steps show to be worth."""
        if not self.passes.lead or context.samples is None:
            return float(bool(self.passes.lead))
        return _TRIAL_CLAIM + (1 - _TRIAL_CLAIM) * self.pace / (self.pace + _EXPECTED_PACE)

    def least_share(self, context: Context) -> float:
        return _FLOOR_WITH_EQUALITIES if context.guide.points.H.shape[1] else self.floor

    def plan(self, allowance: float, context: Context) -> Points | None:
        self.asking = []
        if not self._affords(allowance, context):
            return None
        self.passes.find_work(context)
        solves = self.passes.solves
        self.asking = [i for i, solve in enumerate(solves) if solve.needs_jacobian]
        if len(self.asking) == 1 and (len(solves) > 1 or self.passes.queue):
            self.asking = []  # it can wait for company, and spare the problem a batch of one
        return Points.join([solves[i].point for i in self.asking]) if self.asking else None

    def take_jacobians(self, J: Floats, context: Context) -> None:
        solves, strict = self.passes.solves, context.leans_on_breeding
        # `asking` is empty if a checkpoint had another version of its memory.
        for i, jacobian in zip(self.asking, J, strict=False):
            before = solves[i].here
            solves[i].take_jacobian(jacobian, self.secants, context.box)
            if before is not None and not self.passes.tasks[i].scouting:
                self.passes.lead.note_step(before, solves[i], context.box, strict=strict)

    def plan_hessians(self, allowance: float, context: Context) -> NeedHessians | None:
        solves = self.passes.solves if self._affords(allowance, context) else []
        self.asking = [i for i, s in enumerate(solves) if s.needs_hessian]
        if not self.asking:
            return None
        X = np.concatenate([solves[i].point.X for i in self.asking])
        return NeedHessians(X, np.array([solves[i].multipliers for i in self.asking]))

    def take_hessians(self, hessians: list[Sparse], context: Context) -> None:
        solves = self.passes.solves
        for i, hessian in zip(self.asking, hessians, strict=True):
            solves[i].take_hessian(hessian, context.box)

    def propose(self, allowance: float, context: Context) -> Floats:
        self.trying, self.sent = [], []
        if not self._affords(allowance, context):
            return context.minima[:0]
        X, solves = [], self.passes.solves
        for i, solve in enumerate(solves):
            if not solve.needs_jacobian:
                x = solve.next_x(self.secants, context.box, self.passes.tolerance)
                if x is not None:
                    self.trying.append(i)
                    X.append(x)
        self.sent = self.passes.queue[: max(int(allowance), MOST_SOLVES)]
        if len(X) == 1 and not self.sent:  # a batch has two rows anyway
            X.append(solves[self.trying[0]].spare_x(context.box))
        # Without a point `learn` is not called, and the lead must run out all the same.
        if not (X or self.sent):
            self.passes.lead.note_round(1, gained=False)
        self.passes.publish_prices(context)
        return np.reshape(X + [sent.x for sent in self.sent], (-1, len(context.box.scale)))

    def learn(self, points: Points, context: Context) -> None:
        if not (self.trying or self.sent):  # a checkpoint had another version of its memory
            return
        passes, solves, n_trials = self.passes, self.passes.solves, len(points) - len(self.sent)
        spare = points[np.array([1])] if n_trials > len(self.trying) == 1 else None
        for row, i in enumerate(self.trying):
            solves[i].is_cautious = bool(solves[i].goal.counted.sum() > 1)
            solves[i].judge(points[np.array([row])], spare, context.box, passes.tolerance)
        # Credit that it cannot spend would buy it a turn, and so a trace, in every round.
        self.credit = min(self.credit, 0.0)
        if self.sent:
            passes.check_predictions(points[n_trials + np.arange(len(self.sent))], context)
        steps = self.paid / (1 + (context.jacobian_price or 0))
        kept = _FADING**steps
        self.pace = kept * self.pace + (1 - kept) * min(self.ahead, 1.0) / max(steps, 1)
        passes.note_round(steps, self.ahead, context, is_best=self.is_best)

    def _affords(self, allowance: float, context: Context) -> bool:
        return bool(self.passes.lead) or allowance >= 2 * (1 + (context.jacobian_price or 0))
