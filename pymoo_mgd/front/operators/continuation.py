"""Continuation: solve a few points of the front with curvature, and predict the rest."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ...points import Points
from ..archive import Archive
from ..context import Context
from ..sqp.curvature import Secants
from ..sqp.mesh import Mesh, Node
from ..sqp.predictor import Prediction, bisections, fillings
from ..sqp.solve import SUM_WEIGHT, Solve
from ..sqp.trust import BEHIND, Trust
from .base import Operator

_FIRST_TOLERANCE, _TIGHTENING = 1e-4, 0.2  # in widths of the front, and from pass to pass
_LEADING_PASSES, _PASSES_ON_A_MESH = 2, 4  # then the others get a turn; then it starts anew
_MOST_SOLVES = 8  # at once: more would not yet have each other's curvature
_MOST_NODES, _MOST_NUMBERS = 150, 8_000_000  # and in their Jacobians
_NODES_AN_OBJECTIVE = 3  # end its lead beyond three objectives, where no mesh can be fine
_NODES_OF_A_SURFACE = 40  # end its lead with three: finer meshes must earn their share
_FLOOR_WITH_EQUALITIES = 0.45  # bred points miss them, and linear descent only creeps along them
_MOST_CORRECTIONS = 3  # of a prediction that breaks a constraint
_OUTGROWN = 15  # times the archive's extent, in every objective
_FILL_EVERY = 4  # archives' worth of evaluations, so that a short run has a whole front too


@dataclass
class Continuation(Operator):
    """Works in passes, each at a tighter tolerance: the front's ends, bisections, then predictions.

    Attributes:
        queue: The predictions that wait to be evaluated.
        asking, trying, sent: The solves whose Jacobians, and the solves and predictions whose
            points, are being evaluated.
        scale: The front's width in each objective.
        trust: While it lasts, this operator leads.
        refined: Whether the mesh has been searched for rough edges since it last changed.
        restarted: Whether it has begun anew on the scale of a front that shrank. It does so
            once, or nodes that stray again could keep the lead for ever.
    """

    kind: ClassVar[str] = "continuation"
    floor: ClassVar[float] = 0.03
    batch: ClassVar[float] = 0.45
    breeds: ClassVar[bool] = False
    secants: Secants | None = None
    mesh: Mesh = field(default_factory=Mesh)
    solves: list[Solve] = field(default_factory=list)
    queue: list[Prediction] = field(default_factory=list)
    sent: list[Prediction] = field(default_factory=list)
    asking: list[int] = field(default_factory=list)
    trying: list[int] = field(default_factory=list)
    scale: Floats | None = None
    tolerance: float = _FIRST_TOLERANCE
    trust: Trust = field(default_factory=Trust)
    n_passes: int = 0
    n_fills_left: int = 0
    n_nodes_made: int = 0
    fill_due: float = 0.0
    refined: bool = False
    restarted: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.jacobian_price is not None

    @property
    def leading(self) -> bool:
        return bool(self.trust)

    def least_share(self, context: Context) -> float:
        return _FLOOR_WITH_EQUALITIES if context.guide.points.H.shape[1] else self.floor

    def plan(self, allowance: float, context: Context) -> Points | None:
        self.asking = []
        if not self._affords(allowance, context):
            return None
        self._find_work(context)
        self.asking = [i for i, solve in enumerate(self.solves) if solve.needs_jacobian]
        if len(self.asking) == 1 and (len(self.solves) > 1 or self.queue):
            self.asking = []  # it can wait for company, and spare the problem a batch of one
        return Points.join([self.solves[i].point for i in self.asking]) if self.asking else None

    def take_jacobians(self, J: Floats, context: Context) -> None:
        assert self.secants is not None
        for i, jacobian in zip(self.asking, J, strict=True):
            solve = self.solves[i]
            self.trust.note_step(
                solve.take_jacobian(jacobian, self.secants, context.box, self.tolerance)
            )

    def propose(self, allowance: float, context: Context) -> Floats:
        self.trying, self.sent = [], []
        if not self._affords(allowance, context):
            return context.minima[:0]
        assert self.secants is not None and self.scale is not None
        X = []
        for i, solve in enumerate(self.solves):
            if not solve.needs_jacobian:
                x = solve.next_x(self.secants, context.box, self.scale, self.tolerance)
                if x is not None:
                    self.trying.append(i)
                    X.append(x)
        self.sent = self.queue[: max(int(allowance), _MOST_SOLVES)]
        if len(X) == 1 and not self.sent:  # a batch has two rows anyway
            self.trying *= 2
            X.append(self.solves[self.trying[0]].spare_x(context.box))
        return np.reshape(
            X + [prediction.x for prediction in self.sent], (-1, len(context.box.scale))
        )

    def learn(self, points: Points, context: Context) -> None:
        for row, i in enumerate(self.trying):
            is_spare = i in self.trying[:row]
            self.solves[i].judge(points[np.array([row])], self.tolerance, is_spare=is_spare)
        # Credit that it cannot spend would buy it a turn, and so a trace, in every round.
        self.credit = min(self.credit, 0.0)
        del self.queue[: len(self.sent)]
        if self.sent:
            self._check_predictions(points[len(self.trying) + np.arange(len(self.sent))], context)

    def _affords(self, allowance: float, context: Context) -> bool:
        return self.leading or allowance >= 2 * (1 + (context.jacobian_price or 0))

    def _find_work(self, context: Context) -> None:
        self._rescale(context)
        self._drop_outgrown_mesh(context.archive)
        ended, self.solves = (
            [solve for solve in self.solves if bool(solve.outcome) == has] for has in (True, False)
        )
        for solve in ended:
            self._keep(solve, context)
        if (ended or not self.refined) and not self.queue:
            self._refine(context)
        elif ended:
            self.refined = False
        m = len(context.guide.ideal)
        enough = _NODES_OF_A_SURFACE if m == 3 else _NODES_AN_OBJECTIVE * m
        if self.leading and m > 2 and len(self.mesh.nodes) >= enough:
            self.trust.end()
            self._fill(context)
        if len(self.mesh.nodes) <= _MOST_SOLVES:
            self.fill_due = context.spent + _FILL_EVERY * context.archive.capacity
        elif self.leading and not self.queue and context.spent > self.fill_due:
            self._fill(context)
        while not (self.solves or self.queue):
            if self.n_fills_left and len(self.mesh.nodes) > 1:
                self.n_fills_left -= 1
                self._fill(context)
            else:
                self._begin_pass(context)

    def _rescale(self, context: Context) -> None:
        first, archive = context.guide.first_extent, context.archive
        F = [s.point.F for s in self.solves] + [n.point.F for n in self.mesh.nodes]
        F = F or [archive.points.F]
        if self.scale is None:
            self.scale = first
        elif len(F[0]):
            extent = np.maximum(
                np.ptp(np.concatenate(F), axis=0), archive.extent * (len(archive) > 1)
            )
            # It shrinks by degrees: solves that start from one point have no extent yet.
            self.scale = np.maximum(extent, np.maximum(0.3 * self.scale, 1e-12 * first))

    def _drop_outgrown_mesh(self, archive: Archive) -> None:
        """Start anew where far nodes keep the scale, and so the tolerance, much too coarse.

        A surface's rim can hold weakly optimal nodes, which no point beats in every objective.
        On a curve only the ends can be such, and each pass seeks those again.
        """
        assert self.scale is not None
        n_nodes = len(self.mesh.nodes)
        # A small mesh that lost its lead was outgrown by the other operators' work, not its own.
        deserving = self.leading or n_nodes > _MOST_SOLVES
        if self.restarted or not deserving or min(len(self.scale), len(archive), n_nodes) < 3:
            return
        excess = self.scale / archive.extent
        if excess.min() <= _OUTGROWN:
            return
        self.mesh, self.solves, self.queue = Mesh(), [], []
        self.scale = np.maximum(archive.extent, self.scale / np.median(excess))
        self.n_passes, self.n_fills_left = 0, 0
        self.trust, self.restarted = Trust(), True

    def _begin_pass(self, context: Context) -> None:
        points = context.guide.points
        if self.secants is None:
            self.secants = Secants.empty(points.values.shape[1], points.X.shape[1])
        if self.n_passes >= _LEADING_PASSES:
            self.trust.end()
        self.n_passes, self.n_fills_left = self.n_passes + 1, min(points.F.shape[1], 4)
        near = context.archive.leads(self.mesh.F) > -BEHIND if self.mesh.nodes else np.zeros(1)
        if near.mean() < 0.7 or self.n_passes > _PASSES_ON_A_MESH:
            self.mesh, self.tolerance = Mesh(), _FIRST_TOLERANCE
        else:
            self.mesh = Mesh([n for n, kept in zip(self.mesh.nodes, near, strict=True) if kept])
            self.tolerance *= _TIGHTENING
        self._seek_ends(points)
        self._refine(context)

    def _seek_ends(self, points: Points) -> None:
        """Start a solve for each end of the front at which one of `points` beats the mesh."""
        assert self.scale is not None
        for wanted in np.eye(len(self.scale), dtype=bool):
            weights = (wanted + SUM_WEIGHT) / self.scale
            best = points[(points.F @ weights).argmin(axis=0, keepdims=True)]
            ends = [node.point.F[0] for node in self.mesh.nodes if (node.wanted == wanted).all()]
            if all((F - best.F[0]) @ weights > self.tolerance for F in ends):
                self.mesh.nodes = [n for n in self.mesh.nodes if (n.wanted != wanted).any()]
                multipliers = np.r_[
                    wanted / self.scale, np.zeros(best.values.shape[1] - len(wanted))
                ]
                self.solves.append(Solve(best, best.F[0], wanted, 0.0, multipliers))

    def _keep(self, solve: Solve, context: Context) -> None:
        """Make a node of a solve that has ended, unless it failed or came to a known one."""
        assert self.scale is not None and solve.J is not None
        if solve.outcome == "stalled":
            self.trust.note_stall()
            if solve.violation > BEHIND:
                return
        if solve.span and self.mesh.nodes and not solve.reopened:
            gaps = (self.mesh.F - solve.point.F) / self.scale
            if solve.outcome == "converged":
                self.trust.note_node(gaps, abs(solve.gain), solve.span)
            if np.abs(gaps).max(axis=1).min() < 0.05 * solve.span and solve.gain > 0:
                return
        if not solve.span and not solve.reopened:
            context.remember_minima(solve.point.X)
        self.n_nodes_made += 1
        self.mesh.nodes.append(Node.of(solve, self.tolerance * self.scale, self.n_nodes_made))
        if len(context.archive) == 1 and len(self.mesh.nodes) > len(self.scale):
            self.trust.end()  # one point beats them all, so there is no front here to follow

    def _refine(self, context: Context) -> None:
        """Solve again the nodes that are too coarse by now, and then bisect the roughest edges."""
        mesh, scale = self.mesh, self.scale
        assert scale is not None
        self.refined = True
        coarse = [(node.precision > 2.5 * self.tolerance * scale).any() for node in mesh.nodes]
        self.solves += [n.reopened() for n, again in zip(mesh.nodes, coarse, strict=True) if again]
        mesh.nodes = [n for n, again in zip(mesh.nodes, coarse, strict=True) if not again]
        if len(mesh.nodes) == len(self.solves) == 1 and not self.solves[0].span:
            # The other end takes longer. A batch has room for the middle meanwhile.
            node, wanted = mesh.nodes[0], np.ones(len(scale), bool)
            aim = (node.point.F[0] + self.solves[0].point.F[0]) / 2
            self.solves.append(Solve(node.point, aim, wanted, 1.0, node.multipliers, J=node.J))
        if len(mesh.nodes) < 2 or any(s.reopened or not s.span for s in self.solves):
            return
        room = min(_MOST_NODES, _MOST_NUMBERS // mesh.nodes[0].J.size) - len(mesh.nodes)
        most = min(room, _MOST_SOLVES) - len(self.solves)
        if most > 0:
            behind = context.archive.leads(mesh.F) < -BEHIND
            self.queue += bisections(mesh, behind, most, scale, self.tolerance, context)

    def _fill(self, context: Context) -> None:
        assert self.scale is not None
        self.fill_due = 1.2 * context.spent + _FILL_EVERY * context.archive.capacity
        self.queue += fillings(self.mesh, self.scale, self.tolerance, context)

    def _check_predictions(self, points: Points, context: Context) -> None:
        assert self.scale is not None
        valid, feasible, values = points.valid, points.feasible, points.values
        errors = np.abs((points.F - [p.blend.F for p in self.sent]) / self.scale).max(axis=1)
        for row, sent in enumerate(self.sent):
            if sent.span:
                self.trust.note_midpoint(errors[row], sent.span)
                self.refined = False
                if valid[row]:
                    a, b = (self.mesh.nodes[i] for i in sent.blend.corners)
                    self.solves.append(a.bisection(b, points[np.array([row])], sent.span))
            elif valid[row] and not feasible[row] and sent.n_corrections < _MOST_CORRECTIONS:
                sent.x = self.mesh.corrected(sent.blend, points.X[row], values[row], context.box)
                sent.n_corrections += 1
                self.queue.append(sent)
        fills = [row for row, sent in enumerate(self.sent) if not sent.span]
        if fills and not self.solves and np.median(errors[fills]) > BEHIND:
            self.trust.end()
            self.n_fills_left = 0
