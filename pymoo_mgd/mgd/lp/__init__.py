"""Many small linear programs, solved together."""

from collections.abc import Callable

from ...core.arrays import Floats
from .batched import solve_batched
from .highs import solve_highs
from .programs import LinearPrograms

Solver = Callable[[LinearPrograms], Floats]
SOLVERS: dict[str, Solver] = {"batched": solve_batched, "highs": solve_highs}

__all__ = ["SOLVERS", "LinearPrograms", "Solver", "solve_batched", "solve_highs"]
