"""Checks the options, and says so where one that steers pymoo's own algorithms has no effect here.

pymoo would swallow an unknown keyword. Those that users of NSGA-II bring get advice.
"""

import inspect
from typing import Any

import numpy as np
from pymoo.constraints.adaptive import AdaptiveConstraintHandling
from pymoo.core.algorithm import Algorithm
from pymoo.core.crossover import Crossover
from pymoo.core.mating import Mating
from pymoo.core.mixed import MixedVariableMating

from ..core.arrays import Floats
from ..core.checks import give_warning, require_room, suggestion
from ..core.code_origin import is_pymoos
from .domain import NOT_FOR_US

# Examples for older versions of pymoo pass these, and NSGA2 ignores them too.
IGNORED = ("disp", "pf")
_FOR_PERMUTATIONS = ("OrderCrossover", "EdgeRecombinationCrossover", "InversionMutation")
_ONLY_FRONT_MGD = "MGD only descends. FrontMGD takes it."
_ADVICE = {
    "mating": "A mating's own code would have no effect. Pass its parts to FrontMGD as selection=, "
    "crossover=, mutation= and repair=. Variables declared with vars= need none.",
    **dict.fromkeys(("ref_dirs", "ref_points"), "MGD cannot be steered. FrontMGD takes it."),
    "check_gradients": "FrontMGD compares values, so it always checks. MGD takes it.",
    "n_gen": "Pass it as the termination: minimize(problem, algorithm, ('n_gen', 100)).",
    "n_eval": "Pass it as the termination: minimize(problem, algorithm, ('n_eval', 5000)).",
    **dict.fromkeys(("selection", "crossover", "mutation", "repair", "survival"), _ONLY_FRONT_MGD),
    **dict.fromkeys(("n_offsprings", "eliminate_duplicates"), _ONLY_FRONT_MGD),
}
_COPIES_OF_THE_SCORES = 2  # half of what was measured, so that only hopeless runs are refused
_HOOKS = (
    *("_initialize_infill", "_initialize_advance", "_infill", "_advance"),
    *("_post_advance", "_set_optimum"),
)


def is_pymoos_mating(mating: Any) -> bool:
    """Such a one holds no code but that of its operators."""
    return isinstance(mating, Mating | MixedVariableMating) and is_pymoos(mating)


def refuse_unknown(kind: type, keywords: dict[str, Any]) -> None:
    classes: list[Any] = [c for c in kind.__mro__ if issubclass(c, Algorithm)]
    parameters = (inspect.signature(c.__init__).parameters for c in classes)
    known = sorted({name for names in parameters for name in names} - {"self", "kwargs"})
    for name, value in keywords.items():
        if name not in (*known, *IGNORED) and not (name in _ADVICE and value is None):
            advice = _ADVICE.get(name) or suggestion(name, known)
            what = "option 'mating' of this kind" if name == "mating" else f"option {name!r}"
            raise TypeError(f"{kind.__name__} has no {what}. {advice}")


def check_operator(option: str, operator: Any) -> None:
    if isinstance(operator, type):
        raise TypeError(f"{option} is a class. Pass an instance: {operator.__name__}().")
    is_crossover = isinstance(operator, Crossover) or hasattr(operator, "n_parents")
    if operator is not None and (not callable(operator) or is_crossover != (option == "crossover")):
        raise TypeError(f"{option} must be a pymoo {option.title()} or None, not {operator!r}.")
    if any(kind.__name__ in _FOR_PERMUTATIONS for kind in type(operator).__mro__):
        raise ValueError(
            f"This {option} is for permutations, which steps would break. {NOT_FOR_US}"
        )


def check_selector(option: str, part: Any) -> None:
    if isinstance(part, type):
        raise TypeError(f"{option} is a class. Pass an instance: {part.__name__}().")
    if part is not None and not callable(getattr(part, "do", None)):
        raise TypeError(f"{option} must be a pymoo {option.title()} or None, not {part!r}.")


def checked_references(
    ref_points: Any, ref_dirs: Any, n_obj: int | None = None
) -> dict[str, Floats]:
    """The one that is given, as an array of rows."""
    if ref_points is not None and ref_dirs is not None:
        raise ValueError(
            "ref_points gathers the result, and ref_dirs spreads it. Pass only one of them."
        )
    name, given = ("ref_dirs", ref_dirs) if ref_points is None else ("ref_points", ref_points)
    if given is None:
        return {}
    try:
        rows = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {given!r}.") from None
    if rows.ndim != 2 or not rows.size or rows.shape[1] != (n_obj or rows.shape[1]):
        how_many = f", of which there are {n_obj}" if n_obj else ""
        raise ValueError(
            f"{name} has shape {np.shape(given)}. It needs at least one row, with a number for "
            f"each objective{how_many}."
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"{name} holds NaN or infinity. Give a finite number for every objective.")
    if name == "ref_dirs" and ((rows < 0).any() or not rows.any(axis=1).all()):
        raise ValueError(
            "A row of ref_dirs is negative somewhere, or all zeros. Make them with pymoo's "
            "get_reference_directions."
        )
    return {name: rows}


def require_room_for_references(references: dict[str, Floats], pop_size: int) -> None:
    """The archive has a point for each reference line, and scores each point for each line."""
    for name, rows in references.items():
        count, depth = len(rows), 1
        if name == "ref_points":
            count, depth = max(len(rows), pop_size), rows.shape[1]
        require_room(
            _COPIES_OF_THE_SCORES * depth * float(count) ** 2,
            f"Steering toward {count:,} places on the front",
            f"Pass fewer {name}" + (", or lower pop_size." if count > len(rows) else "."),
        )


class UnusedPart:
    """An attribute that a genetic algorithm has. Reading it is an error, and setting it warns."""

    def __init__(self, advice: str) -> None:
        self.advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, algorithm: Any, owner: type) -> Any:
        if algorithm is None:
            return self
        if self.name not in vars(algorithm):
            raise AttributeError(f"{owner.__name__} has no {self.name}. {self.advice}")
        return vars(algorithm)[self.name]

    def __set__(self, algorithm: Any, value: Any) -> None:
        vars(algorithm)[self.name] = value
        if value is not None:
            text = f"{type(algorithm).__name__} does not use {self.name}. {self.advice}"
            give_warning(text)


def warn_of_unused_code(algorithm: Any) -> None:
    """Of a subclass's hooks, and of a wrapper, that a genetic algorithm would call."""
    kinds = [k for k in type(algorithm).__mro__ if k.__module__.split(".")[0] != "pymoo"]
    if hooks := [name for name in _HOOKS if any(name in vars(k) for k in (algorithm, *kinds))]:
        give_warning(
            f"{type(algorithm).__name__} never calls {' or '.join(hooks)}. Use callback= to act "
            "after each generation, repair= to change points, or ask() and tell()."
        )
    if isinstance(algorithm, AdaptiveConstraintHandling):
        give_warning(
            f"{type(algorithm).__name__} has no effect here: this algorithm keeps to the "
            "constraints in its own way. Pass it without the wrapper."
        )
