"""Where a generation ends. An engine works in *rounds*, and sees nothing of generations."""

from dataclasses import dataclass, field

from ..core.engine import Engine
from ..core.points import Points
from ..evaluation.driver import Driver

# What a generation may borrow from the next, so that a batch need not be cut. The first two are
# shares of a generation's cost, and the third is a share of the run's.
_BORROWED_FOR_VALUES = 0.5
_BORROWED_FOR_A_TRACE = 0.95  # a cut costs more time there
_MOST_BORROWED = 0.1
_MOST_WHILE_BEHIND = 0.6  # of its cost: a generation that has nothing left still does a little
_LONG_ROUND = 5  # generations: far fewer than the 30 or 50 that pymoo's tolerances wait for
_ROOM_FOR_A_CHECK = 100  # evaluations: even a tiny run learns where its gradients come from


@dataclass
class Generations:
    """MGD's: each round, which is one step of all sequences, is a generation."""

    @property
    def is_in_a_long_round(self) -> bool:
        return False

    def n_that_fit(self, driver: Driver, spent: int, *, padded: bool) -> int:
        """How many of the open points fit in. If single rows are `padded`, no part is one."""
        return driver.evaluator.n_open

    def note(self, points: Points) -> None:
        """Take points that have been evaluated."""

    def end_round(self, spent: int) -> bool:
        """Whether that ends the generation too."""
        return True

    def close(self, engine: Engine, spent: int, *, is_cut_short: bool, is_counted: bool) -> Points:
        """End the generation. Returns the points that it has added."""
        return engine.newcomers


@dataclass
class CostedGenerations(Generations):
    """FrontMGD's: k generations cost what k of NSGA-II's do.

    A generation ends with the first round that reaches its cost. Where the termination counts
    generations, a long round is cut, and what one generation takes too much the next has less.
    Elsewhere a cut would only cost time.

    Attributes:
        due: NSGA-II's cost at the end of this generation.
        size: The cost of each further one.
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

    def n_that_fit(self, driver: Driver, spent: int, *, padded: bool) -> int:
        evaluator = driver.evaluator
        n_open, price = evaluator.n_open, evaluator.price
        if not self.begun_at and driver.engine.is_starting:
            return n_open
        are_values = evaluator.batch is not None and evaluator.batch.is_of_values
        multiple = self.workers if are_values else 1

        borrowed = self.size * (_BORROWED_FOR_VALUES if are_values else _BORROWED_FOR_A_TRACE)
        room = max(self.due + min(borrowed, _MOST_BORROWED * self.due) - spent, 0)
        smallest_part = max(multiple, 3 if n_open == 3 else 2) * price  # it leaves no single row
        if spent == self.begun_at and smallest_part <= _MOST_WHILE_BEHIND * self.size:
            room = max(room, smallest_part)
        if evaluator.derivatives and not evaluator.derivatives.has_chosen:
            room = max(room, _ROOM_FOR_A_CHECK - spent)

        fewest = 2 if padded else 1
        if max(n_open, fewest) * price <= room:
            return n_open
        count = int(room // price) // multiple * multiple
        if padded and n_open - count == 1:
            count -= multiple
        return count if count >= fewest else 0

    def note(self, points: Points) -> None:
        self.arrivals.append(points.without_derivatives())

    def end_round(self, spent: int) -> bool:
        self.n_within_a_round = 0
        return spent >= self.due

    def close(self, engine: Engine, spent: int, *, is_cut_short: bool, is_counted: bool) -> Points:
        if not is_counted:  # the next one gets at least half of its size
            self.due = max(self.due, spent - self.size // 2)
        if not is_cut_short:  # else it goes on, if the run gets more budget
            self.due += self.size
        self.begun_at = spent
        self.n_within_a_round += 1
        arrivals, self.arrivals = self.arrivals, []
        return Points.join([engine.no_points, *arrivals])
