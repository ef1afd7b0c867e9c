"""Where FrontMGD's generations end, so that k of them cost what NSGA-II's do."""

from dataclasses import dataclass, field

from ..core.engine import Engine
from ..core.points import Points
from ..evaluation.driver import Driver
from .generations import Generations

_MOST_OVER_DUE = 0.1  # of the run's cost
# Of a generation's size. A cut costs more time in a trace than in an evaluation.
_MOST_OF_THE_NEXT, _MOST_FOR_A_TRACE = 0.5, 0.95
_MOST_WHILE_BEHIND = 0.6  # of its size: a generation that has nothing left still does a little
_LONG_ROUND = 5  # generations: far fewer than the 30 or 50 that pymoo's tolerances wait for
_ROOM_FOR_A_CHECK = 100  # evaluations: even a tiny run learns where its gradients come from


@dataclass
class CostedGenerations(Generations):
    """A generation ends with the first round that reaches its cost.

    Where the termination counts them, a long round is cut, and what one generation takes too much
    the next has less. Elsewhere a cut would only cost time. The engine sees nothing of either.

    Attributes:
        due: NSGA-II's cost at the end of this generation.
        size: That of each further one.
        workers: A batch of points is cut only at their multiples.
        begun_at: The cost at which this one began.
        n_within_a_round: The generations that have ended since a round last did.
        arrivals: The points that have been evaluated in this one.
    """

    due: int
    size: int
    workers: int
    begun_at: int = 0
    n_within_a_round: int = 0
    arrivals: list[Points] = field(default_factory=list)

    @property
    def is_in_a_long_round(self) -> bool:
        return self.n_within_a_round > _LONG_ROUND

    def count(self, driver: Driver, spent: int, *, paired: bool) -> int:
        evaluator = driver.evaluator
        n_open, price = evaluator.n_open, evaluator.price
        if not self.begun_at and getattr(driver.engine, "is_starting", False):
            return n_open
        are_values = bool(evaluator.batch and evaluator.batch.is_of_values)
        multiple = self.workers if are_values else 1
        borrowed = self.size * (_MOST_OF_THE_NEXT if are_values else _MOST_FOR_A_TRACE)
        room = max(self.due + min(borrowed, _MOST_OVER_DUE * self.due) - spent, 0)
        least = max(multiple, 3 if n_open == 3 else 2) * price
        if spent == self.begun_at and least <= _MOST_WHILE_BEHIND * self.size:
            room = max(room, least)
        if evaluator.derivatives and not evaluator.derivatives.has_chosen:
            room = max(room, _ROOM_FOR_A_CHECK - spent)
        if max(n_open, 1 + paired) * price <= room:
            return n_open
        count = int(room // price) // multiple * multiple
        count -= multiple * (paired and n_open - count == 1)
        return count if count > paired else 0

    def note(self, points: Points) -> None:
        self.arrivals.append(points.without_derivatives())

    def end_round(self, spent: int) -> bool:
        self.n_within_a_round = 0
        return spent >= self.due

    def close(self, engine: Engine, spent: int, is_cut_short: bool, *, is_counted: bool) -> Points:
        """What a budget has cut short goes on in the next generation."""
        if not is_counted:  # the next one gets at least half of its size
            self.due = max(self.due, spent - self.size // 2)
        arrivals, self.arrivals, self.begun_at = self.arrivals, [], spent
        self.n_within_a_round += 1
        self.due += 0 if is_cut_short else self.size
        return Points.join([engine.no_points, *arrivals])
