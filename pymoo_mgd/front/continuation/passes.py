"""What continuation does next. It works in passes, each at a tighter tolerance."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from ...arrays import Floats
from ...points import Points
from ...solver import Outcome, Scalarisation, Solve
from ...solver.scalarisation import SUM_WEIGHT
from ..archive import Archive
from ..context import Context
from .lead import OFF_THE_FRONT, Lead
from .mesh import Blend, Mesh
from .placement import corrected
from .predictor import Prediction, bisections, fillings
from .tasks import Node, Task

import os
REG=float(os.environ.get('REG',1))
MOST_SOLVES = 8  # at once: more would not yet have each other's curvature
_FIRST_TOLERANCE, _TIGHTENING = 1e-4, 0.2  # in widths of the front, and from pass to pass
_LEADING_PASSES, _PASSES_ON_A_MESH = 2, 4  # then the others get a turn; then it starts anew
_MOST_NODES, _MOST_NUMBERS = 150, 8_000_000  # and in their Jacobians
_NODES_AN_OBJECTIVE = 3  # end its lead beyond three objectives, where no mesh can be fine
_NODES_OF_A_SURFACE = 40  # end its lead with three: finer meshes must earn their share
_MOST_CORRECTIONS = 5  # of a prediction that breaks a constraint
_OUTGROWN = 15  # times the archive's extent, in every objective
_FILL_EVERY = 4  # archives' worth of evaluations, so that a short run has a whole front too


class Phase(Enum):
    SOLVING = auto()  # the front's ends, and then the middles of rough edges
    FILLING = auto()  # predictions between the solved points


@dataclass
class Passes:
    """The mesh, and the work on it that is under way.

    Attributes:
        queue: The predictions that wait to be evaluated. They name nodes by their rows, so the
            mesh only grows while there are any.
        scale: The front's width in each objective.
        searched: Whether the mesh has been searched for rough edges since it last changed.
        restarted: Whether it has begun anew on the scale of a front that shrank. It does so
            once, or nodes that stray again could keep the lead for ever.
    """

    mesh: Mesh = field(default_factory=Mesh)
    tasks: list[Task] = field(default_factory=list)
    queue: list[Prediction] = field(default_factory=list)
    lead: Lead = field(default_factory=Lead)
    phase: Phase = Phase.FILLING
    scale: Floats | None = None
    tolerance: float = _FIRST_TOLERANCE
    n_passes: int = 0
    n_fills_left: int = 0
    n_failures: int = 0
    n_nodes_made: int = 0
    fill_due: float = 0.0
    searched: bool = False
    restarted: bool = False

    @property
    def solves(self) -> list[Solve]:
        return [task.solve for task in self.tasks]

    @property
    def _own_tasks(self) -> list[Task]:
        return [task for task in self.tasks if not task.scouting]

    def find_work(self, context: Context) -> None:
        self._rescale(context)
        self._drop_outgrown_mesh(context.archive)
        ended = [task for task in self.tasks if task.solve.outcome]
        self.tasks = [task for task in self.tasks if not task.solve.outcome]
        self.searched &= not ended
        unsettled = [self._keep(task, context) for task in ended]
        if self.phase is Phase.SOLVING and not (self.searched or self.queue):
            if self.mesh.nodes and len(self.scale) == 2:
                self._seek_ends(context, SUM_WEIGHT / 4)
            self._refine(context)
        if not self.lead and context.guide.points.C.shape[1] and sum(t.scouting for t in self.tasks) < 3:
            self._scout(context)
        self._settle([node for node in unsettled if node], context)
        self._fill_if_due(context)
        while not (self._own_tasks or self.queue):
            self.phase = Phase.FILLING
            if self.n_fills_left and len(self.mesh.nodes) > 1:
                self.n_fills_left -= 1
                self._fill(context)
            else:
                self._begin_pass(context)
        assert self.scale is not None
        for solve in self.solves:
            solve.rescale(self.scale)

    def publish_prices(self, context: Context) -> None:
        """Tell the search what a slack in each equality would gain."""
        if n_eq := context.guide.points.H.shape[1]:
            near = [solve for solve in self.solves if solve.gap < OFF_THE_FRONT]
            known = [np.abs(each.multipliers[-n_eq:]) for each in self.mesh.nodes or near]
            if known:
                context.price_equalities(np.max(known, axis=0))

    def note_round(self, steps: float, ahead: float, is_best: bool, context: Context) -> None:
        """Its best point of the round was this far `ahead` of the archive."""
        archive, F = context.archive, [task.solve.point.F for task in self._own_tasks]
        # A solve that is not behind the archive is on its way to a gain.
        hopeful = bool(F) and archive.leads(np.concatenate(F)).max() > -self.tolerance
        gained = hopeful or ahead > 0
        if not len(archive):
            near = any(not task.solve.restoring for task in self._own_tasks)
            gained = near or self.lead.note_violation(context.least_violation)
        self.lead.note_round(steps, gained=gained)
        spacing = archive.capacity ** (-1 / max(len(archive.ideal) - 1, 1))
        if not self.lead and is_best and len(archive) and ahead > REG*spacing:
            self.lead.regain()
            self.n_passes = min(self.n_passes, _LEADING_PASSES)

    def check_predictions(self, points: Points, context: Context) -> None:
        """Take the values of the first predictions of the queue."""
        assert self.scale is not None
        sent, self.queue = self.queue[: len(points)], self.queue[len(points) :]
        valid, settled, m = points.valid, context.settled(points), len(self.scale)
        errors = np.abs((points.F - [each.blend.F for each in sent]) / self.scale).max(axis=1)
        values = points.values
        for row, prediction in enumerate(sent):
            nodes, span = [self.mesh.nodes[i] for i in prediction.blend.corners], prediction.span
            if span:
                self.lead.note_midpoint(errors[row], span)
                self.searched = False
                if valid[row]:
                    self.tasks.append(nodes[0].bisection(nodes[1], points[np.array([row])], span))
            elif not settled[row] and prediction.n_corrections < _MOST_CORRECTIONS:
                if np.isfinite(C := values[row, m:]).all() and len(C):
                    weights = prediction.blend.weights
                    prediction.x = corrected(nodes, weights, points.X[row], C, context.box)
                    prediction.n_corrections += 1
                    self.queue.append(prediction)
        fills = [row for row, each in enumerate(sent) if not (each.span or each.n_corrections)]
        if fills and not self._own_tasks and np.median(errors[fills]) > OFF_THE_FRONT:
            self.lead.end()
            self.n_fills_left = 0

    def _rescale(self, context: Context) -> None:
        first, archive = context.guide.first_extent, context.archive
        F = [each.point.F for each in (*(t.solve for t in self._own_tasks), *self.mesh.nodes)] or [archive.points.F]
        if self.scale is None:
            self.scale = first
        elif len(F[0]):
            size = np.maximum(np.abs(F[0][0]), 1e-12 * first)
            extent = np.ptp(np.concatenate(F), axis=0)
            extent = np.maximum(extent, archive.extent * (len(archive) > 1))
            # It shrinks by degrees: solves that start from one point have no extent yet.
            self.scale = np.maximum(extent, np.maximum(0.3 * self.scale, 1e-12 * np.minimum(size, first)))

    def _drop_outgrown_mesh(self, archive: Archive) -> None:
        """Start anew where far nodes keep the scale, and so the tolerance, much too coarse.

        A surface's rim can hold weakly optimal nodes, which no point beats in every objective.
        On a curve only the ends can be such, and each pass seeks those again.
        """
        assert self.scale is not None
        n_nodes = len(self.mesh.nodes)
        # A small mesh that lost its lead was outgrown by the other operators' work, not its own.
        deserving = self.lead or n_nodes > MOST_SOLVES
        if self.restarted or not deserving or min(len(self.scale), len(archive), n_nodes) < 3:
            return
        excess = self.scale / archive.extent
        if excess.min() <= _OUTGROWN:
            return
        self.mesh, self.tasks, self.queue = Mesh(), [], []
        self.scale = np.maximum(archive.extent, self.scale / np.median(excess))
        self.n_passes, self.n_fills_left = 0, 0
        self.lead, self.restarted = Lead(), True

    def _begin_pass(self, context: Context) -> None:
        self.phase = Phase.SOLVING
        if self.n_passes >= _LEADING_PASSES:
            self.lead.end()
        self.n_passes += bool(self.mesh.nodes) or not self.n_passes
        self.n_fills_left = min(len(context.guide.ideal), 4)
        nodes = self.mesh.nodes
        near = context.archive.leads(self.mesh.F) > -OFF_THE_FRONT if nodes else np.zeros(1)
        if near.mean() < 0.7 or self.n_passes > _PASSES_ON_A_MESH:
            self.mesh, self.tolerance = Mesh(), _FIRST_TOLERANCE
        else:
            self.mesh = Mesh([node for node, kept in zip(nodes, near, strict=True) if kept])
            self.tolerance *= _TIGHTENING
        self._seek_ends(context, self.tolerance)
        self._refine(context)

    def _seek_ends(self, context: Context, margin: float) -> None:
        """Start a solve for each end of the front at which a known point beats the mesh."""
        assert self.scale is not None
        mesh, m = self.mesh, len(self.scale)
        for i, counted in enumerate(np.eye(m, dtype=bool)):
            if any(not t.span and not t.scouting and t.solve.goal.counted[i] for t in self.tasks):
                continue
            goal, points = Scalarisation(np.zeros(m), counted, self.scale), context.guide.points
            ends = [node for node in mesh.nodes if (node.counted == counted).all()]
            if len(context.archive):
                start = points[goal(points.F).argmin(keepdims=True)]
                if any(goal(n.point.F[0]) - goal(start.F[0]) <= margin for n in ends):
                    continue
                if ends and np.array_equal(ends[0].goal.reference, start.F[0]):
                    continue  # it came from there
            elif ends:
                continue
            else:  # after a failure, another start may lie in a better basin
                start = context.some_start() if self.n_failures else points[np.array([i % len(points)])]
            mesh.nodes = [node for node in mesh.nodes if (node.counted != counted).any()]
            self.tasks.append(Task(Solve.at(start, replace(goal, reference=start.F[0]))))

    def _scout(self, context: Context) -> None:
        """Seek an end from afar, in case the mesh lies on a local front."""
        assert self.scale is not None
        m, start = len(self.scale), context.some_start()
        counted = np.arange(m) == context.random.integers(m)
        solve = Solve.at(start, Scalarisation(start.F[0], counted, self.scale))
        self.tasks.append(Task(solve, scouting=True))

    def _keep(self, task: Task, context: Context) -> Node | None:
        """Make a node of a solve that has ended, unless it failed or came to a known one."""
        assert self.scale is not None
        solve, nodes = task.solve, self.mesh.nodes
        converged = solve.outcome is Outcome.CONVERGED
        if not converged:
            self.n_failures += 1
            if solve.gap > 10 * self.tolerance or solve.outcome is Outcome.INFEASIBLE:
                self.lead.note_failure()
            if solve.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE) or solve.distance > OFF_THE_FRONT:
                return None
        if task.scouting:
            if context.archive.leads(solve.point.F)[0] < -self.tolerance or not self._beats_mesh(solve):
                return None
            self._drop_nodes_behind(context)
            nodes = self.mesh.nodes
        if task.span and nodes and not task.reopened:
            gaps = (self.mesh.F - solve.point.F) / self.scale
            if converged or solve.gap <= 10 * self.tolerance:
                self.lead.note_node(gaps, abs(task.descent), task.span)
            if np.abs(gaps).max(axis=1).min() < 0.05 * task.span and task.descent > 0:
                return None
        if not task.span and not task.reopened:
            context.remember_minima(solve.point.X)
        self.n_nodes_made += 1
        nodes.append(Node.of(task, self.tolerance, self.n_nodes_made))
        if len(context.archive) == 1 and len(nodes) > len(self.scale):
            if (context.archive.leads(self.mesh.F) <= 0).all():
                self.lead.end()  # one point beats them all, so there is no front here to follow
        return None if context.settled(solve.point)[0] else nodes[-1]

    def _drop_nodes_behind(self, context: Context) -> None:
        """With the work between them."""
        near = context.archive.leads(self.mesh.F) > -OFF_THE_FRONT if self.mesh.nodes else []
        self.mesh.nodes = [node for node, kept in zip(self.mesh.nodes, near, strict=True) if kept]
        self.tasks, self.queue, self.phase = [t for t in self.tasks if not t.span], [], Phase.SOLVING
        self.n_fills_left = 2

    def _beats_mesh(self, solve: Solve) -> bool:
        return not self.mesh.nodes or solve.goal(self.mesh.F).min() - solve.goal(solve.point.F[0]) > OFF_THE_FRONT

    def _settle(self, nodes: list[Node], context: Context) -> None:
        """A solve ends a little off its constraints, and only a point on them counts."""
        for row, node in enumerate(self.mesh.nodes):
            if any(node is other for other in nodes):
                blend, point = Blend(np.array([row]), np.ones(1), node.point.F[0]), node.point
                C = point.values[0, len(blend.F) :]
                x = corrected([node], blend.weights, point.X[0], C, context.box)
                self.queue.append(Prediction(blend, x, n_corrections=1))

    def _refine(self, context: Context) -> None:
        """Solve again the nodes that are outdated, and then bisect the roughest edges."""
        mesh, scale = self.mesh, self.scale
        assert scale is not None
        self.searched = True
        outdated = [node.is_outdated(scale, self.tolerance) for node in mesh.nodes]
        self.tasks += [n.reopened() for n, again in zip(mesh.nodes, outdated, strict=True) if again]
        mesh.nodes = [n for n, again in zip(mesh.nodes, outdated, strict=True) if not again]
        if len(mesh.nodes) == len(self.tasks) == len(self._own_tasks) == 1 and not self.tasks[0].span:
            # The other end takes longer. A batch has room for the middle meanwhile.
            halfway = (mesh.nodes[0].point.F[0] + self.tasks[0].solve.point.F[0]) / 2
            middle = mesh.nodes[0].solve_from_here(halfway, np.ones(len(scale), bool))
            self.tasks.append(Task(middle, 1.0))
        if len(mesh.nodes) < 2 or any(task.reopened or not task.span for task in self._own_tasks):
            return
        room = min(_MOST_NODES, _MOST_NUMBERS // mesh.nodes[0].here.size) - len(mesh.nodes)
        most = min(room, MOST_SOLVES) - len(self.tasks)
        if most > 0:
            behind = context.archive.leads(mesh.F) < -OFF_THE_FRONT
            self.queue += bisections(mesh, behind, most, scale, self.tolerance, context)

    def _fill_if_due(self, context: Context) -> None:
        m, n_nodes = len(context.guide.ideal), len(self.mesh.nodes)
        enough = _NODES_OF_A_SURFACE if m == 3 else _NODES_AN_OBJECTIVE * m
        if self.lead and m > 2 and n_nodes >= enough:
            self.lead.end()
            self._fill(context)
        if n_nodes <= MOST_SOLVES:
            self.fill_due = context.spent + _FILL_EVERY * context.archive.capacity
        elif self.lead and not self.queue and context.spent > self.fill_due:
            self._fill(context)

    def _fill(self, context: Context) -> None:
        assert self.scale is not None
        self.fill_due = 1.2 * context.spent + _FILL_EVERY * context.archive.capacity
        self.queue += fillings(self.mesh, self.scale, self.tolerance, context)
