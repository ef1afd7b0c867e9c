"""Decides what continuation does next.

A pass solves for the ends, refines the mesh until no edge has a large error, and then fills the
front with predictions. The next pass solves the nodes again at a tighter tolerance. Beside the
passes, restarts look for a better front.
"""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats
from ...core.points import Points
from ...solver import Outcome, Solve, settings
from ...solver.correction import Correction
from ...solver.scalarisation import SUM_WEIGHT
from ..archive import Archive
from ..context import Context
from . import corrector, ends, predictor
from .corrector import Task
from .mesh import OFF_THE_FRONT, Mesh
from .predictor import Prediction
from .priority import PriorityPhase

MOST_SOLVES = 8  # at once: more would not yet have each other's curvature

# Passes
_FIRST_TOLERANCE = 1e-4  # a hundredth of the gap between a result's points
_TIGHTENING = 0.2  # of the tolerance, from pass to pass
_PASSES_WITH_PRIORITY = 2  # further ones gain too little to keep the other operators waiting
_PASSES_ON_ONE_MESH = 4  # each later one starts from the archive, with a new mesh

# The mesh
_MOST_NODES = 150  # more than the archive has points
_MOST_NUMBERS = 8_000_000  # in the nodes' Jacobians, which is 64 MB
_END_MARGIN = SUM_WEIGHT / 4  # an end that is beaten by less is still the same end
_NEARLY_CONVERGED = 10  # tolerances: a solve that gave up so near to its minimum has not failed
_SAME_NODE = 0.05  # of the bisected edge: a solve that ends so near to a node has run into it
_MOST_DISTANCE = settings.DISTANCE * _FIRST_TOLERANCE  # of a node from the constraints
# A fine mesh of a surface is expensive, so the priority phase ends at a coarse one.
_NODES_WITH_THREE_OBJECTIVES = 40
_NODES_PER_OBJECTIVE_BEYOND = 3

# Filling
_MOST_FILLS = 4  # in a pass, which has one for each objective: each closes the gaps of the last
_FILL_EVERY = 4  # archives' worth of evaluations, so that a run that stops early has a whole front
_FILL_DELAY = 1.2  # times the cost so far, so that those fills take a dwindling share

# The scale
_FASTEST_SHRINKING = 0.3  # in a round: solves that start at one point have no extent yet
_ROUNDING = 1e-12  # of an objective's value, below which no scale makes sense
_OUTGROWN = 15  # times the archive's extent, in every objective
_COLLAPSED = 1e-9  # one side's shrinkage over another's: far below the tightest tolerance

_N_RESTARTS = 4  # at once: half of the solves


@dataclass
class Passes:
    """The mesh, and the work on it that is under way.

    Attributes:
        tasks: The solves that are running.
        queue: The predictions that wait to be evaluated. They name nodes by their rows, so no
            node may be removed or reordered while there are any.
        scale: The front's width in each objective.
        is_refining: Whether this pass has yet to come to filling.
        is_searched: Whether the mesh has been searched for work since it last changed.
        fill_due: The cost at which the front is filled, even if the mesh is not finished.
        has_failed: Whether any solve has ended without converging.
        has_restarted: Whether the restarts have begun.
        has_rescaled: Whether it has started anew on the scale of a front that shrank. It does so
            only once, or stray nodes could keep the priority phase going for ever.
    """

    mesh: Mesh = field(default_factory=Mesh)
    tasks: list[Task] = field(default_factory=list)
    queue: list[Prediction] = field(default_factory=list)
    priority: PriorityPhase = field(default_factory=PriorityPhase)
    scale: Floats = field(default_factory=lambda: np.zeros(0))
    tolerance: float = _FIRST_TOLERANCE
    n_passes: int = 0
    n_fills_left: int = 0
    fill_due: float = 0.0
    is_refining: bool = False
    is_searched: bool = False
    has_failed: bool = False
    has_restarted: bool = False
    has_rescaled: bool = False

    @property
    def mesh_tasks(self) -> list[Task]:
        """The tasks that are to become nodes, which are all but the restarts."""
        return [task for task in self.tasks if not task.is_restart]

    def plan(self, context: Context, *, is_correcting: bool = False) -> None:
        """Bring `tasks` and `queue` up to date for the next round.

        While the operator `is_correcting` points, filling waits, or it would fill their places too.
        """
        self._update_scale(context)
        if self._has_collapsed(context.guide):
            self.priority.end()
        if self._is_outgrown(context.archive):
            self._start_on_the_archives_scale(context.archive)

        self._collect_ended_solves(context)
        if self.is_refining and not (self.is_searched or self.queue):
            # A curve's ends are checked at once, since the mesh so far may be of a local front.
            if self.mesh.nodes and len(self.scale) == 2:
                self._seek_ends(_END_MARGIN, context)
            self._refine(context)
        self._add_restarts(context)
        self._fill_early(context)

        while not (self.mesh_tasks or self.queue or is_correcting):
            self.is_refining = False
            if self.n_fills_left and len(self.mesh.nodes) > 1:
                self.n_fills_left -= 1
                self._fill(context)
            else:
                self._begin_pass(context)
        for task in self.tasks:
            task.solve.rescale(np.minimum(self.scale, task.largest_scale))

    def take_predictions(self, points: Points, context: Context) -> list[Correction]:
        """Take the values of the first predictions in the queue. Each midpoint starts a solve.

        Returns the corrections for those of the others that have missed the constraints.
        """
        evaluated, self.queue = self.queue[: len(points)], self.queue[len(points) :]
        is_feasible = context.tightly_feasible(points)
        corrections = []
        for row, each in enumerate(evaluated):
            if each.edge_length:
                self._bisect(each, points.row(row))
            elif not is_feasible[row]:
                missed = points.row(row)
                corrections.append(self.mesh.correction(missed, each.corners, each.weights))
        self._check_the_filling(evaluated, points)
        return corrections

    # The ends

    def _begin_pass(self, context: Context) -> None:
        if self.n_passes >= _PASSES_WITH_PRIORITY:
            self.priority.end()
        if self.mesh.nodes or not self.n_passes:  # a pass that has found no node does not count
            self.n_passes += 1
        self.is_refining = True
        self.n_fills_left = min(len(self.scale), _MOST_FILLS)

        self.mesh.drop_nodes_behind(context.archive.points.F, self.scale)
        self.mesh.bisected.clear()
        self.tolerance *= _TIGHTENING
        if not self.mesh.nodes or self.n_passes > _PASSES_ON_ONE_MESH:
            self.mesh = Mesh()
            self.tolerance = _FIRST_TOLERANCE
        self._seek_ends(self.tolerance, context)
        self._refine(context)

    def _seek_ends(self, margin: float, context: Context) -> None:
        self.tasks += ends.seek_ends(
            self.mesh, self.mesh_tasks, self.scale, margin, context, has_failed=self.has_failed
        )

    # Refinement

    def _refine(self, context: Context) -> None:
        """Solve the outdated nodes again. Once those and the ends are done, bisect edges."""
        self.is_searched = True
        self._repeat_outdated_nodes(context.guide.first_extent)
        self._bisect_early()
        nodes, running = self.mesh.nodes, self.mesh_tasks
        if len(nodes) < 2 or any(task.is_end or task.is_repeat for task in running):
            return
        room = min(_MOST_NODES, _MOST_NUMBERS // nodes[0].here.size) - len(nodes)
        count = min(room, MOST_SOLVES) - len(running)
        if count > 0:
            self.queue += predictor.midpoints(self.mesh, count, self.scale, self.tolerance, context)

    def _repeat_outdated_nodes(self, typical: Floats) -> None:
        up_to_date = []
        for node in self.mesh.nodes:
            if corrector.is_outdated(node, self.scale, typical, self.tolerance):
                self.tasks.append(corrector.repeat(node, typical))
            else:
                up_to_date.append(node)
        self.mesh.nodes = up_to_date

    def _bisect_early(self) -> None:
        """While one end is solved and the other is not, a batch has room for the middle."""
        if not len(self.mesh.nodes) == len(self.tasks) == len(self.mesh_tasks) == 1:
            return
        [end], [task] = self.mesh.nodes, self.tasks
        edge = (end.number, end.number)  # the other end has no number yet
        if task.is_end and edge not in self.mesh.bisected:
            self.mesh.bisected.add(edge)
            self.tasks.append(corrector.early_bisection(end, task.solve.point))

    def _bisect(self, midpoint: Prediction, evaluated: Points) -> None:
        self.is_searched = False
        if evaluated.valid[0]:
            a, b = (self.mesh.nodes[row] for row in midpoint.corners)
            self.tasks.append(corrector.bisection(a, b, evaluated, midpoint.edge_length))

    # From solves to nodes

    def _collect_ended_solves(self, context: Context) -> None:
        ended = [task for task in self.tasks if task.solve.outcome]
        self.tasks = [task for task in self.tasks if not task.solve.outcome]
        for task in ended:
            self.is_searched = False
            if task.is_restart:
                self._take_restart(task, context)
            else:
                self._take_solution(task, context)

    def _take_solution(self, task: Task, context: Context) -> None:
        """It becomes a node, unless it is off the constraints or has run into another."""
        has_converged = self._has_converged(task.solve)
        if not has_converged:
            self.has_failed = True
            self.priority.n_failed_steps += 1
        if not _is_usable(task.solve):
            return
        if self.mesh.nodes and not (task.is_end or task.is_repeat):
            offsets = (self.mesh.F - task.solve.point.F) / self.scale
            if has_converged:
                self.priority.note_node(offsets, abs(task.descent), task.edge_length)
            if _has_run_into_a_node(task, offsets):
                return
        self._add_node(task, context)

    def _has_converged(self, solve: Solve) -> bool:
        is_near = solve.progress.gap <= _NEARLY_CONVERGED * self.tolerance
        return solve.outcome is Outcome.CONVERGED or (is_near and not solve.has_broken_down)

    def _add_node(self, task: Task, context: Context) -> None:
        self.mesh.add(task.as_node(self.tolerance))
        if task.is_end and not task.is_repeat:
            context.remember_minima(task.solve.point.X)

    # Filling

    def _fill(self, context: Context) -> None:
        self.fill_due = _FILL_DELAY * context.spent + _FILL_EVERY * context.archive.capacity
        self.queue += predictor.filling_points(self.mesh, self.scale, self.tolerance, context)

    def _check_the_filling(self, predictions: list[Prediction], points: Points) -> None:
        """If a finished mesh predicts badly, the front is not smooth, and filling stops."""
        is_filling = np.array([not each.edge_length for each in predictions])
        if self.mesh_tasks or not is_filling.any():
            return
        errors = np.abs((points.F - [each.F for each in predictions]) / self.scale).max(axis=1)
        if np.median(errors[is_filling]) > OFF_THE_FRONT:
            self.priority.end()
            self.n_fills_left = 0

    def _fill_early(self, context: Context) -> None:
        """With priority, no other operator fills the front, so that cannot wait for a fine mesh."""
        n_nodes, n_obj = len(self.mesh.nodes), len(self.scale)
        enough = _NODES_WITH_THREE_OBJECTIVES if n_obj == 3 else _NODES_PER_OBJECTIVE_BEYOND * n_obj
        if self.priority.goes_on and n_obj > 2 and n_nodes >= enough:
            self.priority.end()
            self._fill(context)
        if n_nodes <= MOST_SOLVES:
            self.fill_due = context.spent + _FILL_EVERY * context.archive.capacity
        elif self.priority.goes_on and not self.queue and context.spent > self.fill_due:
            self._fill(context)

    # Restarts

    def _add_restarts(self, context: Context) -> None:
        """They begin after the first pass.

        No other operator follows equalities, so under those they never stop. They run once under
        inequalities, whose feasible set may have several parts, and once after a surrogate, which
        draws the search into one basin early. With discrete variables, variation does their job.
        """
        if self.n_passes <= 1 or context.bounds.discrete.any():
            return
        needs_them_once = context.starts.G.size or context.has_surrogate
        if context.n_equalities or (needs_them_once and not self.has_restarted):
            n_running = len(self.tasks) - len(self.mesh_tasks)
            self.tasks += [ends.restart(self.scale, context) for _ in range(n_running, _N_RESTARTS)]
        self.has_restarted = True

    def _take_restart(self, task: Task, context: Context) -> None:
        """If it has found a better front, a first pass begins there, with the unbeaten nodes."""
        solve, archive, known = task.solve, context.archive, self._known_objectives()
        if not _is_usable(solve):
            return
        if len(known) and not ends.has_found_a_better_front(solve, known, archive):
            return
        self.mesh.drop_nodes_behind(np.vstack([solve.point.F, archive.points.F]), self.scale)
        self._add_node(task, context)
        self._forget_the_work()
        self.n_passes = 1
        self.n_fills_left = min(len(self.scale), _MOST_FILLS)
        self.is_refining = True
        self.tolerance = _FIRST_TOLERANCE

    def _forget_the_work(self) -> None:
        self.tasks = []
        self.queue = []
        self.priority = PriorityPhase()

    # The scale

    def _known_objectives(self) -> Floats:
        """Those of the nodes, and of the solves that are to become nodes."""
        points = [task.solve.point for task in self.mesh_tasks]
        points += [node.point for node in self.mesh.nodes]
        return np.array([point.F[0] for point in points])

    def _update_scale(self, context: Context) -> None:
        archive, first_extent = context.archive, context.guide.first_extent
        if not len(self.scale):
            self.scale = first_extent
            return
        F = self._known_objectives() if self.mesh.nodes or self.mesh_tasks else archive.points.F
        if not len(F):
            return
        extent = np.ptp(F, axis=0)
        if len(archive) > 1:
            extent = np.maximum(extent, archive.extent)
        size = np.where(F[0] != 0, np.minimum(np.abs(F[0]), first_extent), _ROUNDING * first_extent)
        self.scale = np.max([extent, _FASTEST_SHRINKING * self.scale, _ROUNDING * size], axis=0)

    def _has_collapsed(self, guide: Archive) -> bool:
        """Whether a surface has lost a side. Its scale then shrinks with each step toward 0.

        Every such step looks like a gain, while only variation can bring the side back.
        """
        shrinkage = self.scale / guide.first_extent
        return len(shrinkage) > 2 and shrinkage.min() < _COLLAPSED * shrinkage.max()

    def _is_outgrown(self, archive: Archive) -> bool:
        """Whether distant nodes keep the scale, and so the tolerance, much too coarse.

        A surface's rim can hold weakly optimal nodes, which no point beats in every objective.
        """
        n_nodes = len(self.mesh.nodes)
        is_a_surface = min(len(self.scale), n_nodes, len(archive)) > 2
        # A small mesh without priority was outgrown by the other operators' work, not by its own.
        is_its_own_work = self.priority.goes_on or n_nodes > MOST_SOLVES
        if self.has_rescaled or not (is_a_surface and is_its_own_work):
            return False
        return bool((self.scale / archive.extent).min() > _OUTGROWN)

    def _start_on_the_archives_scale(self, archive: Archive) -> None:
        self.scale = np.maximum(archive.extent, self.scale / np.median(self.scale / archive.extent))
        self.mesh = Mesh()
        self._forget_the_work()
        self.n_passes = 0
        self.n_fills_left = 0
        self.has_rescaled = True


def _is_usable(solve: Solve) -> bool:
    assert solve.here is not None
    return not solve.has_broken_down and solve.here.distance <= _MOST_DISTANCE


def _has_run_into_a_node(task: Task, offsets: Floats) -> bool:
    """As a bisection does across a gap in the front. `offsets` (K, m) lead to the nodes."""
    distance = np.abs(offsets).max(axis=1).min()
    return bool(distance < _SAME_NODE * task.edge_length and task.descent > 0)
