"""Continuation: solve a few points of the front with curvature, and predict the rest."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...arrays import Floats, Mask
from ...pareto.dominance import non_dominated
from ...pareto.hypervolume import thin
from ...points import Points
from ..context import Context
from ..sqp.curvature import Secants
from ..sqp.mesh import Blend, Mesh, Node
from ..sqp.solve import Solve, E
from .base import Operator

_FIRST_TOLERANCE, _TIGHTENING, _LAST_TOLERANCE = E("TOL",1e-4), 0.2, 1e-7
_LONGEST_EDGE, _SHORTEST_EDGE = 0.4, 0.02
_MISS_OVER_TOLERANCE = E("MT",3)
_MOST_SOLVES = 8
_MOST_NODES = 150
_MOST_NUMBERS = 8_000_000
_MOST_CORRECTIONS = 3
_BEHIND = 0.01
_FIRST_TRUST, _MOST_TRUST = E('TR',3.5), 6.0
_LEADING_PASSES = 2


@dataclass
class Prediction:
    """A point to evaluate. With a `span`, it starts the solve that bisects an edge that long."""

    blend: Blend
    x: Floats
    span: float = 0.0
    n_corrections: int = 0


@dataclass
class Continuation(Operator):
    """Works in passes, each at a tighter tolerance: the front's ends, bisections, then predictions.

    Attributes:
        trust: Rises with good predictions and falls with bad ones. While positive, it leads.
        trying, sent: The solves and predictions whose points are being evaluated.
    """

    kind: ClassVar[str] = "continuation"
    floor: ClassVar[float] = E("KF",0.03)
    batch: ClassVar[float] = 0.2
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
    trust: float = _FIRST_TRUST
    n_passes: int = 0
    n_fills_left: int = 0
    n_nodes_made: int = 0
    fill_due: float = 0.0
    refined: bool = False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.jacobian_price is not None

    @property
    def leading(self) -> bool:
        return self.trust > 0

    def plan(self, allowance: float, context: Context) -> Points | None:
        self.asking = []
        if not self._affords(allowance, context):
            return None
        self._find_work(context)
        self.asking = [i for i, solve in enumerate(self.solves) if solve.needs_jacobian]
        if len(self.asking) == 1 and (len(self.solves) > 1 or self.queue):
            self.asking = []
        return Points.join([self.solves[i].point for i in self.asking]) if self.asking else None

    def take_jacobians(self, J: Floats, context: Context) -> None:
        assert self.secants is not None
        for i, jacobian in zip(self.asking, J, strict=True):
            surprise = self.solves[i].take_jacobian(jacobian, self.secants, context.box, self.tolerance)
            self.trust -= 1.0 if surprise > 0.3 else 0.3 if surprise > 0.15 else 0.0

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
        return np.reshape(X + [prediction.x for prediction in self.sent], (-1, len(context.box.scale)))

    def learn(self, points: Points, context: Context) -> None:
        for row, i in enumerate(self.trying):
            self.solves[i].judge(points[np.array([row])], self.tolerance)
        del self.queue[: len(self.sent)]
        if self.sent:
            self._check_predictions(points[len(self.trying) + np.arange(len(self.sent))], context)

    def _affords(self, allowance: float, context: Context) -> bool:
        return self.leading or allowance >= 2 * (1 + (context.jacobian_price or 0))

    def _find_work(self, context: Context) -> None:
        self._rescale(context)
        n = len(context.box.scale)
        for solve in self.solves:
            if not solve.outcome and solve.n_steps >= E("OLD",60) + 6 * min(n, 100) and not solve.needs_jacobian:
                solve.outcome = "stalled"
            if solve.outcome:
                self._keep(solve, context)
                self.refined = False
        self.solves = [solve for solve in self.solves if not solve.outcome]
        if not (self.refined or self.queue):
            self._refine(context)
        if self.leading and not self.queue and len(self.mesh.nodes) > 8 and context.spent > self.fill_due:
            self._fill(context)
            self.n_fills_left += 1
        elif len(self.mesh.nodes) <= 8:
            self.fill_due = context.spent + E("FD",4) * context.archive.capacity
        while not (self.solves or self.queue):
            if self.n_fills_left and len(self.mesh.nodes) > 1:
                self._fill(context)
            else:
                self._begin_pass(context)

    def _rescale(self, context: Context) -> None:
        if self.scale is None:
            self.scale = context.guide.first_extent
            return
        F = np.concatenate([item.point.F for item in (*self.solves, *self.mesh.nodes)] + [context.archive.points.F])
        if not len(F):
            return
        extent = np.ptp(np.concatenate([item.point.F for item in (*self.solves, *self.mesh.nodes)] or [F]), axis=0)
        if len(context.archive) > 1:
            extent = np.maximum(extent, context.archive.extent)
        self.scale = np.maximum(extent, np.maximum(E("SH",0.3) * self.scale, 1e-12 * context.guide.first_extent))

    def _begin_pass(self, context: Context) -> None:
        guide, scale = context.guide, self.scale
        assert scale is not None
        m = len(scale)
        if self.secants is None:
            self.secants = Secants.empty(guide.points.values.shape[1], guide.points.X.shape[1])
        if self.n_passes:
            self.tolerance = max(self.tolerance * _TIGHTENING, _LAST_TOLERANCE)
        if self.n_passes >= _LEADING_PASSES:
            self.trust = 0.0
        self.n_passes, self.n_fills_left, self.refined = self.n_passes + 1, min(m, 4), False
        if self.mesh.nodes:
            near = context.archive.leads(self.mesh.F) > -_BEHIND
            if near.mean() < 0.7 or self.n_passes > 4:
                near[:] = False
                self.tolerance = _FIRST_TOLERANCE
            self.mesh = Mesh([n for n, kept in zip(self.mesh.nodes, near, strict=True) if kept])
        U = guide.points.F / scale
        for wanted in np.eye(m, dtype=bool):
            row = (U @ (wanted + 2e-3)).argmin(keepdims=True)
            ends = [i for i, n in enumerate(self.mesh.nodes) if (n.wanted == wanted).all()]
            if not ends or (self.mesh.F[ends] / scale @ (wanted + 2e-3)).min() > U[row[0]] @ (wanted + 2e-3) + self.tolerance:
                self.mesh.nodes = [n for i, n in enumerate(self.mesh.nodes) if i not in ends]
                point = guide.points[row]
                multipliers = np.r_[wanted / scale, np.zeros(point.values.shape[1] - m)]
                self.solves.append(Solve(point, point.F[0], wanted, 0.0, multipliers))
        self._refine(context)

    def _keep(self, solve: Solve, context: Context) -> None:
        assert self.scale is not None and solve.J is not None
        if solve.outcome == "stalled":
            self.trust -= 1.5
            if solve.violation > _BEHIND:
                return
        elif solve.span and self.mesh.nodes and not solve.reopened and self.leading:
            # On one smooth front, no solved point is far ahead of another.
            gaps = (self.mesh.F - solve.point.F) / self.scale
            clash = max(gaps.min(axis=1).max(), -gaps.max(axis=1).min()) > _BEHIND
            miss = abs(solve.gain) / solve.span
            self.trust += -2 if clash or (miss > E('MI',0.3) and solve.span < 0.9) else 0.5 * (miss < 0.05)
        if solve.span and self.mesh.nodes:
            distance = np.abs((self.mesh.F - solve.point.F) / self.scale).max(axis=1)
            if distance.min() < 0.05 * solve.span and solve.gain > 0 and not solve.reopened:
                return
        if not solve.span and not solve.reopened:
            context.minima = np.vstack([solve.point.X, context.minima])
        self.n_nodes_made += 1
        node = Node(solve.point, solve.J, solve.wanted, solve.span, solve.multipliers, abs(solve.gain), self.tolerance * self.scale, self.n_nodes_made)
        self.mesh.nodes.append(node)

    def _refine(self, context: Context) -> None:
        mesh, scale = self.mesh, self.scale
        assert scale is not None
        for node in [n for n in mesh.nodes if (n.precision > 2.5 * self.tolerance * scale).any()]:
            mesh.nodes = [n for n in mesh.nodes if n is not node]
            self.solves.append(Solve(node.point, node.point.F[0], node.wanted, node.span, node.multipliers, J=node.J, gain=node.miss, reopened=True))
        self.refined = True
        if len(mesh.nodes) == len(self.solves) == 1 and not self.solves[0].span:
            # The other end takes longer. A batch has room for the middle meanwhile.
            node, wanted = mesh.nodes[0], np.ones(len(scale), bool)
            aim = (node.point.F[0] + self.solves[0].point.F[0]) / 2
            self.solves.append(Solve(node.point, aim, wanted, 1.0, node.multipliers, J=node.J))
        if len(mesh.nodes) < 2 or any(s.reopened or not s.span for s in self.solves):
            return
        if len(mesh.nodes) + len(self.solves) >= min(_MOST_NODES, _MOST_NUMBERS // mesh.nodes[0].J.size):
            return
        pairs, lengths = mesh.edges(scale)
        behind = context.archive.leads(mesh.F) < -_BEHIND
        chosen = []
        for (i, j), length in zip(pairs.tolist(), lengths.tolist(), strict=True):
            a, b = mesh.nodes[i], mesh.nodes[j]
            finer = min(a, b, key=lambda node: node.span or np.inf)
            miss = finer.miss * (length / finer.span) ** E("PW",3) if finer.span else np.inf
            rough = length > _LONGEST_EDGE or miss * length / 0.15 > _MISS_OVER_TOLERANCE * self.tolerance * (len(scale)-1)**2
            if rough and length > _SHORTEST_EDGE * (len(scale)-1)**2 and (a.number, b.number) not in mesh.tried and not (behind[i] and behind[j]):
                chosen.append((-miss * length, -length, i, j))
        chosen = sorted(chosen)[: max(_MOST_SOLVES - len(self.solves), 0)]
        if chosen:
            corners, weights = np.array([pair for _, _, *pair in chosen]), np.full((len(chosen), 2), 0.5)
            for (_, length, i, j), F in zip(chosen, mesh.predict(corners, weights, context.box), strict=True):
                mesh.tried.add((mesh.nodes[i].number, mesh.nodes[j].number))
                blend = Blend(np.array([i, j]), weights[0], F)
                self.queue.append(Prediction(blend, mesh.place(blend, context.box), -length))

    def _fill(self, context: Context) -> None:
        assert self.scale is not None
        self.n_fills_left -= 1
        self.fill_due = 1.2 * context.spent + E('FD',4) * context.archive.capacity
        archive, mesh = context.archive, self.mesh
        count = archive.capacity * (6 if len(self.scale) == 2 else 12 if len(self.scale) == 3 else 2)
        corners, weights = mesh.sample(count, self.scale, context.random)
        predicted = mesh.predict(corners, weights, context.box)
        F = np.vstack([predicted + 0.1 * self.tolerance * self.scale, archive.points.F])
        rows = np.flatnonzero(non_dominated(F))
        rows = rows[thin((F[rows] - F[rows].min(axis=0)) / self.scale, archive.capacity, haste=0.3)[0]]
        for row in context.random.permutation(rows[rows < len(predicted)]):
            blend = Blend(corners[row], weights[row], predicted[row])
            self.queue.append(Prediction(blend, mesh.place(blend, context.box)))

    def _check_predictions(self, points: Points, context: Context) -> None:
        assert self.scale is not None
        valid, feasible, values = points.valid, points.feasible, points.values
        errors = np.abs((points.F - [p.blend.F for p in self.sent]) / self.scale).max(axis=1)
        for row, sent in enumerate(self.sent):
            if sent.span:
                self.trust -= bool(errors[row] > 0.25 * sent.span and sent.span < _LONGEST_EDGE / 2)
                self.refined = False
                if valid[row]:
                    a, b = (self.mesh.nodes[i] for i in sent.blend.corners)
                    aim, multipliers = (a.point.F[0] + b.point.F[0]) / 2, (a.multipliers + b.multipliers) / 2
                    self.solves.append(Solve(points[np.array([row])], aim, a.wanted | b.wanted, sent.span, multipliers))
            elif valid[row] and not feasible[row] and sent.n_corrections < _MOST_CORRECTIONS:
                sent.x = self.mesh.corrected(sent.blend, points.X[row], values[row], context.box)
                sent.n_corrections += 1
                self.queue.append(sent)
        self.trust = min(self.trust, _MOST_TRUST)
        fills = [row for row, sent in enumerate(self.sent) if not sent.span]
        if fills and not self.solves and np.median(errors[fills]) > _BEHIND:
            self.trust, self.n_fills_left = 0.0, 0
