"""What a user's script passes to minimize()."""

from collections.abc import Callable
from typing import NamedTuple

from pymoo.core.problem import Problem


class Script(NamedTuple):
    """A problem, and how long it runs.

    Attributes:
        options: Makes the keywords, which FrontMGD and NSGA2 both get.
        truth: Makes the accurate model, where `make` has a solver's error.
    """

    make: Callable[[], Problem]
    n_gen: int
    options: Callable[[], dict] = dict
    truth: Callable[[], Problem] | None = None
