"""What continuation does next. It works in passes, each at a tighter tolerance."""

from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import compress

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ...solver import Outcome, Solve
from ...solver.scalarisation import SUM_WEIGHT
from ...solver.settings import DISTANCE, PATIENCE
from ..archive import Archive
from ..context import Context
from .ends import scout, seek_ends
from .mesh import Mesh
from .predictor import Prediction, bisections, fillings, settling
from .setbacks import LONGEST_EDGE, OFF_THE_FRONT, Opening
from .tasks import Node, Task

MOST_SOLVES = 8  # at once: more would not yet have each other's curvature
_SCOUTS = 4  # under constraints, whose feasible set may fall into parts
_FIRST_TOLERANCE, _TIGHTENING = 1e-4, 0.2  # in widths of the front, and from pass to pass
_OPENING_PASSES, _PASSES_ON_A_MESH = 2, 4  # then the others get a turn; then it starts anew
_MOST_NODES, _MOST_NUMBERS = 150, 8_000_000  # and in their Jacobians
_NODES_AN_OBJECTIVE = 3  # end its opening beyond three objectives, where no mesh can be fine
_NODES_OF_A_SURFACE = 40  # end its opening with three: finer meshes must earn their share
_OUTGROWN = 15  # times the archive's extent, in every objective
_COLLAPSED = 1e-9  # one side's shrinkage over another's: far below the tightest tolerance
_FILL_EVERY = 4  # archives' worth of evaluations, so that a short run has a whole front too
_FASTEST_SHRINKING = 0.3  # of the scale, a round: solves from one point have no extent yet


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
            once, or nodes that stray again could keep the opening going for ever.
    """

    mesh: Mesh = field(default_factory=Mesh)
    tasks: list[Task] = field(default_factory=list)
    queue: list[Prediction] = field(default_factory=list)
    opening: Opening = field(default_factory=Opening)
    phase: Phase = Phase.FILLING
    scale: Floats = field(default_factory=lambda: np.zeros(0))
    tolerance: float = _FIRST_TOLERANCE
    n_passes: int = 0
    n_fills_left: int = 0
    fill_due: float = 0.0
    has_failed: bool = False
    has_scouted: bool = False
    searched: bool = False
    restarted: bool = False

    @property
    def solves(self) -> list[Solve]:
        return [task.solve for task in self.tasks]

    @property
    def _own_tasks(self) -> list[Task]:
        return [task for task in self.tasks if not task.scouting]

    @property
    def _is_full(self) -> bool:
        m = len(self.scale)
        enough = _NODES_OF_A_SURFACE if m == 3 else _NODES_AN_OBJECTIVE * m
        return m > 2 and len(self.mesh.nodes) >= enough

    def find_work(self, context: Context) -> None:
        self._rescale(context)
        if self._has_collapsed(context.guide):
            self.opening.end()
        self._drop_outgrown_mesh(context.archive)
        ended = [task for task in self.tasks if task.solve.outcome]
        self.tasks = [task for task in self.tasks if not task.solve.outcome]
        self.searched &= not ended
        new_nodes = [node for task in ended if (node := self._keep(task, context))]
        if self.phase is Phase.SOLVING and not (self.searched or self.queue):
            if self.mesh.nodes and len(self.scale) == 2:
                self._seek_ends(SUM_WEIGHT / 4, context)
            self._refine(context)
        self.queue += settling(self.mesh, new_nodes, context)
        self._send_scouts(context)
        self._fill_if_due(context)
        while not (self._own_tasks or self.queue):
            self.phase = Phase.FILLING
            if self.n_fills_left and len(self.mesh.nodes) > 1:
                self.n_fills_left -= 1
                self._fill(context)
            else:
                self._begin_pass(context)
        for task in self.tasks:
            task.solve.rescale(np.minimum(self.scale, task.largest_scale))

    def publish_prices(self, context: Context) -> None:
        """Tell the search what a slack in each equality would gain."""
        if n_eq := context.n_equalities:
            near = [solve for solve in self.solves if solve.progress.gap < OFF_THE_FRONT]
            known: list[Node] | list[Solve] = self.mesh.nodes or near
            if known:
                prices = np.abs([each.multipliers[-n_eq:] for each in known]).max(axis=0)
                ideal = np.min([each.point.F[0] for each in known], axis=0)
                context.price_equalities(prices, ideal - LONGEST_EDGE * self.scale)

    def note_round(self, steps: float, lead: float, context: Context) -> None:
        """It spent so many steps' worth, and its best point had this lead over the archive."""
        if not self.opening.goes_on:
            return self.opening.note_lead(lead * bool(len(context.archive)))
        archive, solves = context.archive, [task.solve for task in self._own_tasks]
        if not len(archive):
            is_near = any(not solve.restoration.active for solve in solves)
            gained = self.opening.note_violation(context.least_violation) or is_near
        elif not (gained := lead > self.tolerance):
            # A solve is on its way to a gain if its pace will soon take it up to the archive.
            descending = [
                solve for solve in solves if solve.progress.last_decrease > self.tolerance
            ]
            F = [
                each.point.F - PATIENCE * each.progress.last_decrease * self.scale
                for each in descending
            ]
            gained = bool(F) and archive.improvements(np.concatenate(F)).max() > -self.tolerance
        self.opening.note_round(steps, gained=gained, follows_a_model=context.has_surrogate)
        self.opening.n_walls += sum(each.has_hit_a_wall and not each.outcome for each in solves)
        context.has_penalties = self.opening.excess_of_walls > 0

    def check_predictions(self, points: Points, context: Context) -> None:
        """Take the values of the first predictions of the queue."""
        sent, self.queue = self.queue[: len(points)], self.queue[len(points) :]
        valid, settled = points.valid, context.tightly_feasible(points)
        errors = np.abs((points.F - [each.blend.F for each in sent]) / self.scale).max(axis=1)
        fills = [row for row, each in enumerate(sent) if not (each.span or each.n_corrections)]
        for row, prediction in enumerate(sent):
            if span := prediction.span:
                self.searched = False
                if valid[row]:
                    a, b = (self.mesh.nodes[i] for i in prediction.blend.corners)
                    self.tasks.append(a.bisection(b, points[np.array([row])], span))
            elif not settled[row] and prediction.correct(
                self.mesh, points[np.array([row])], context
            ):
                self.queue.append(prediction)
        if fills and not self._own_tasks and np.median(errors[fills]) > OFF_THE_FRONT:
            self.opening.end()
            self.n_fills_left = 0

    def _known(self) -> Floats:
        """The objectives of the nodes, and of the solves that are to become such."""
        points = [task.solve.point for task in self._own_tasks] + [n.point for n in self.mesh.nodes]
        return np.array([point.F[0] for point in points])

    def _rescale(self, context: Context) -> None:
        first, archive = context.guide.first_extent, context.archive
        known = self._known() if self.mesh.nodes or self._own_tasks else archive.points.F
        if not len(self.scale):
            self.scale = first
        elif len(known):
            extent = np.maximum(np.ptp(known, axis=0), archive.extent * (len(archive) > 1))
            rounding = 1e-12 * np.where(
                known[0] != 0, np.minimum(np.abs(known[0]), first), 1e-12 * first
            )
            self.scale = np.maximum(extent, np.maximum(_FASTEST_SHRINKING * self.scale, rounding))

    def _has_collapsed(self, guide: Archive) -> bool:
        """Whether a surface has lost a side. Its scale then shrinks with each step toward 0.

        Every such step looks like a gain, while only breeding can bring the side back.
        """
        shrinkage = self.scale / guide.first_extent
        return len(shrinkage) > 2 and shrinkage.min() < _COLLAPSED * shrinkage.max()

    def _drop_outgrown_mesh(self, archive: Archive) -> None:
        """Start anew where far nodes keep the scale, and so the tolerance, much too coarse.

        A surface's rim can hold weakly optimal nodes, which no point beats in every objective.
        Equalities can hold nodes on a local front, far from the one that has turned up since.
        """
        n_nodes = len(self.mesh.nodes)
        # A small mesh whose opening is over was outgrown by the other operators' work, not its own.
        is_surface = min(len(self.scale), n_nodes) > 2 and (
            self.opening.goes_on or n_nodes > MOST_SOLVES
        )
        is_held = n_nodes and archive.points.H.shape[1]
        if (
            self.restarted
            or len(archive) < min(max(len(self.scale), 2), 3)
            or not (is_surface or is_held)
        ):
            return
        excess = self.scale / archive.extent
        if excess.min() <= _OUTGROWN:
            return
        self.mesh, self.tasks, self.queue = Mesh(), [], []
        self.scale = np.maximum(archive.extent, self.scale / np.median(excess))
        self.n_passes, self.n_fills_left = 0, 0
        self.opening, self.restarted = Opening(), True

    def _begin_pass(self, context: Context) -> None:
        self.phase, n_nodes = Phase.SOLVING, len(self.mesh.nodes)
        if self.n_passes >= _OPENING_PASSES:
            self.opening.end()
        self.n_passes += bool(n_nodes) or not self.n_passes
        self.n_fills_left = min(len(self.scale), 4)
        self.mesh = Mesh(self.mesh.nodes_near(context.archive.points.F, self.scale))
        self.tolerance *= _TIGHTENING
        if len(self.mesh.nodes) < max(0.7 * n_nodes, 1) or self.n_passes > _PASSES_ON_A_MESH:
            self.mesh, self.tolerance = Mesh(), _FIRST_TOLERANCE
        self._seek_ends(self.tolerance, context)
        self._refine(context)

    def _seek_ends(self, margin: float, context: Context) -> None:
        setting = self.mesh, self._own_tasks, self.scale, margin, context
        found, front = seek_ends(*setting, afresh=self.has_failed), context.archive.points.F
        if found and len(front):  # what lay between the old ends may be of a local front
            self.mesh.nodes = self.mesh.nodes_near(front, self.scale)
            self.tasks = [task for task in self.tasks if not task.aims_behind(front)]
        self.tasks += found

    def _send_scouts(self, context: Context) -> None:
        """Once the first pass is over, or has had a setback on its way to the ends.

        Breeding gets across inequalities and between whole numbers, so there it needs little help.
        A model draws the search into one basin early.
        """
        points = context.guide.points
        is_in_doubt = self.opening.n_setbacks and len(self.mesh.nodes) < len(self.scale)
        if (self.n_passes > 1 or is_in_doubt) and not context.bounds.discrete.any():
            once = (points.G.size or context.has_surrogate) and not self.has_scouted
            wanted = _SCOUTS if context.n_equalities or once else 0
            n_out, self.has_scouted = len(self.tasks) - len(self._own_tasks), True
            self.tasks += [scout(self.scale, context) for _ in range(wanted - n_out)]

    def _keep(self, task: Task, context: Context) -> Node | None:
        """Make a node of a solve that has ended, unless it failed or came to a known one."""
        solve, mesh, archive = task.solve, self.mesh, context.archive
        assert solve.here is not None
        is_useless = solve.outcome in (Outcome.INVALID_JACOBIAN, Outcome.INFEASIBLE)
        is_close = solve.outcome is Outcome.CONVERGED or solve.progress.gap <= 10 * self.tolerance
        if (is_useless or not is_close) and not task.scouting:
            self.has_failed = True
            self.opening.n_setbacks += 1
        if is_useless or solve.here.distance > DISTANCE * _FIRST_TOLERANCE:
            return None
        if task.scouting:
            if len(known := self._known()) and not task.has_found_a_better_front(known, archive):
                return None
            self._turn_to(solve.point.F, archive)
        if task.span and mesh.nodes and not task.reopened:
            gaps = (mesh.F - solve.point.F) / self.scale
            if is_close:
                self.opening.note_node(gaps, abs(task.descent), task.span)
            if np.abs(gaps).max(axis=1).min() < 0.05 * task.span and task.descent > 0:
                return None
        if not task.span and not task.reopened:
            context.remember_minima(solve.point.X)
        node = mesh.add(task, self.tolerance)
        has_no_front = len(archive) == 1 and len(mesh.nodes) > len(self.scale)
        if has_no_front and (archive.improvements(mesh.F) <= 0).all():
            self.opening.end()  # one point beats them all
        return node

    def _turn_to(self, F: Floats, archive: Archive) -> None:
        """Begin anew, with the nodes that a scout's point F has not left behind."""
        self.mesh.nodes = self.mesh.nodes_near(np.vstack([F, archive.points.F]), self.scale)
        self.tasks, self.queue, self.opening, self.phase = [], [], Opening(), Phase.SOLVING
        self.n_passes, self.n_fills_left, self.tolerance = 1, 2, _FIRST_TOLERANCE

    def _refine(self, context: Context) -> None:
        """Solve again the nodes that are outdated, and then bisect the roughest edges."""
        mesh, scale, self.searched = self.mesh, self.scale, True
        typical = context.guide.first_extent
        outdated = [node.is_outdated(scale, typical, self.tolerance) for node in mesh.nodes]
        self.tasks += [node.reopened(typical) for node in compress(mesh.nodes, outdated)]
        mesh.nodes = [n for n, again in zip(mesh.nodes, outdated, strict=True) if not again]
        own = self._own_tasks
        is_one_end = len(mesh.nodes) == len(self.tasks) == len(own) == 1 and not own[0].span
        if is_one_end and (itself := (mesh.nodes[0].number,) * 2) not in mesh.tried:
            # The other end takes longer. A batch has room for the middle meanwhile.
            mesh.tried.add(itself)
            halfway = (mesh.nodes[0].point.F[0] + own[0].solve.point.F[0]) / 2
            middle = mesh.nodes[0].solve_from_here(halfway, np.ones(len(scale), bool))
            self.tasks.append(Task(middle, 1.0))
        if len(mesh.nodes) < 2 or any(task.reopened or not task.span for task in own):
            return
        room = min(_MOST_NODES, _MOST_NUMBERS // mesh.nodes[0].here.size) - len(mesh.nodes)
        if (most := min(room, MOST_SOLVES) - len(own)) > 0:
            behind = context.archive.improvements(mesh.F) < -OFF_THE_FRONT
            self.queue += bisections(mesh, behind, most, scale, self.tolerance, context)

    def _fill_if_due(self, context: Context) -> None:
        n_nodes = len(self.mesh.nodes)
        if self.opening.goes_on and self._is_full:
            self.opening.end()
            self._fill(context)
        if n_nodes <= MOST_SOLVES:
            self.fill_due = context.spent + _FILL_EVERY * context.archive.capacity
        elif self.opening.goes_on and not self.queue and context.spent > self.fill_due:
            self._fill(context)

    def _fill(self, context: Context) -> None:
        self.fill_due = 1.2 * context.spent + _FILL_EVERY * context.archive.capacity
        self.queue += fillings(self.mesh, self.scale, self.tolerance, context)
