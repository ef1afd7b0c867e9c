"""Reads a problem's variables and bounds, and refuses what neither algorithm can take."""

from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real

from ..core.arrays import Floats
from ..core.checks import require_room
from ..core.variables import Variables

MOST_NUMBERS = 100_000_000  # pop_size times n_var: 800 MB for one copy of the population
MOST_OBJECTIVES = 255  # the most that moocore sorts by dominance
# The floats in memory for each number of a point, and beside the point for its Individual. They
# are half of what was measured, so that only hopeless runs are refused.
_COPIES_OF_A_POINT, _BESIDE_A_POINT = 16, 120
_ROUNDING_OF_A_SUM = 1e-9
NOT_FOR_US = "Use NSGA2 with operators made for them."
_DECLARED = {Real: "real", Integer: "integer", Binary: "binary", Choice: "choice"}
_BY_DTYPE = {"f": "real", "i": "integer", "u": "integer", "b": "binary"}


def require_within_limits(pop_size: int, n_var: int, n_obj: int) -> None:
    if pop_size * n_var > MOST_NUMBERS:
        raise ValueError(
            f"pop_size times n_var is {pop_size:,} x {n_var:,}, and the limit is {MOST_NUMBERS:,}, "
            "which keeps a run within memory. Lower one of them."
        )
    if n_obj > MOST_OBJECTIVES:
        raise ValueError(
            f"The problem has {n_obj:,} objectives, and the limit is {MOST_OBJECTIVES}. Combine "
            "some of them, or make them constraints."
        )


def require_room_for_points(
    problem: Problem, count: int, cure: str, beside: int = _BESIDE_A_POINT
) -> None:
    rows = problem.n_obj + problem.n_constr
    require_room(
        float(count) * (_COPIES_OF_A_POINT * (problem.n_var + rows) + beside),
        f"{count:,} points with {problem.n_var:,} variables and {rows:,} outputs",
        cure,
    )


def declared_type(problem: Problem) -> Any:
    # Users' problems often keep a data set of their own under pymoo's name `data`.
    keywords = problem.data if isinstance(problem.data, dict) else {}
    return problem.vtype if problem.vtype is not None else keywords.get("type_var")


def declared_variables(problem: Problem) -> Variables:
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected a pymoo Problem, not {problem!r}. See pymoo's get_problem().")
    if problem.n_var < 1 or problem.n_obj < 1:
        raise ValueError("The problem needs n_var and n_obj of at least 1. Pass them to it.")
    named = getattr(problem, "vars", None)
    if named is None:
        return Variables([kind_of(declared_type(problem) or float)])
    kinds = [kind_of(type(variable)) for variable in named.values()]
    options = {i: _options(v) for i, v in enumerate(named.values()) if kinds[i] == "choice"}
    return Variables(kinds, list(named), options)


def kind_of(vtype: Any) -> str:
    for declared, kind in _DECLARED.items():
        if isinstance(vtype, type) and issubclass(vtype, declared):
            return kind
    try:
        return _BY_DTYPE[np.dtype(vtype).kind]
    except (TypeError, KeyError):
        raise ValueError(
            f"The variables are of type {getattr(vtype, '__name__', vtype)}. FrontMGD takes real, "
            f"integer, binary and Choice variables, but no objects or permutations. {NOT_FOR_US}"
        ) from None


def declared_bounds(problem: Problem, variables: Variables) -> tuple[Floats, Floats]:
    """The bounds (n,), infinite where they are missing."""
    kinds = np.resize(variables.kinds, problem.n_var)
    lower, upper = _bound(problem, "xl", -np.inf), _bound(problem, "xu", np.inf)
    lower = np.where(kinds == "real", lower, np.ceil(lower))
    upper = np.where(kinds == "real", upper, np.floor(upper))
    binary = kinds == "binary"
    lower[binary], upper[binary] = lower[binary].clip(0, 1), upper[binary].clip(0, 1)
    for column, options in variables.options.items():
        lower[column], upper[column] = 0, len(options) - 1
    for column in np.flatnonzero((kinds == "choice") & ~np.isfinite(upper - lower)).tolist():
        # In a matrix, options that are consecutive integers stand for themselves.
        options = list(list(problem.vars.values())[column].options)
        first = options[0] if isinstance(options[0], int | np.integer) else 0
        lower[column] = first if options == list(range(first, first + len(options))) else 0
        upper[column] = lower[column] + len(options) - 1
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        i = empty[0]
        raise ValueError(
            f"xl > xu leaves no room for variable {variables.names[i] if variables.names else i}: "
            f"xl = {lower[i]:g}, xu = {upper[i]:g}. Swap or correct these bounds."
        )
    return lower, upper


def _bound(problem: Problem, name: str, missing: float) -> Floats:
    bound = getattr(problem, name)
    if isinstance(bound, dict):
        if getattr(problem, "vars", None) is None:
            raise ValueError(f"{name} is a dictionary. Declare such variables with vars=.")
        bound = [bound.get(key) for key in problem.vars]
    bound = np.array(missing if bound is None else bound, float)
    if bound.shape not in ((), (1,), (problem.n_var,)):
        raise ValueError(f"{name} has shape {bound.shape}. Give one number, or n_var of them.")
    return np.where(np.isnan(bound), missing, bound) * np.ones(problem.n_var)


def _options(choice: Choice) -> Any:
    """NumPy's scalars, as pymoo gives them, unless an array would change the options."""
    options = list(() if choice.options is None else choice.options)
    if not options:
        raise ValueError("A Choice has no options. Give them as Choice(options=[...]).")
    numbers = all(isinstance(option, int | float | np.number) for option in options)
    if numbers or all(isinstance(option, str) for option in options):
        return np.array(options)
    return np.fromiter(options, object, len(options))


def configured_tolerances(problem: Problem) -> tuple[float, float]:
    """The largest G and |H| that pymoo's configuration calls feasible."""
    config = Individual.default_config()
    kinds = config["cv_ieq"], config["cv_eq"]
    share = 0.0
    if all(kind.get("scale") is None and kind.get("pow") is None for kind in kinds):
        # The violations are summed as they are, so each gets a share of the sum's allowance.
        share = (config["cv_eps"] or 0.0) / max(problem.n_constr, 1) * (1 - _ROUNDING_OF_A_SUM)
    for_G, for_H = (float(np.nan_to_num(np.array(kind["eps"], float)).min()) for kind in kinds)
    return for_G + share, for_H + share
