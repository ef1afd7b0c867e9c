"""Where a generation ends."""

from dataclasses import dataclass

from ..core.engine import Engine
from ..core.points import Points
from ..evaluation.driver import Driver


@dataclass
class Generations:
    """Each step of the engine is one."""

    @property
    def is_in_a_long_round(self) -> bool:
        return False

    def count(self, driver: Driver, spent: int, *, paired: bool) -> int:
        """How many of the open points fit in. If `paired`, no part is a lone point."""
        return driver.evaluator.n_open

    def note(self, points: Points) -> None:
        """Take points that have been evaluated."""

    def end_round(self, spent: int) -> bool:
        """Whether that ends the generation too."""
        return True

    def close(self, engine: Engine, spent: int, is_cut_short: bool, *, is_counted: bool) -> Points:
        """Returns the points that it has added."""
        return engine.newcomers
