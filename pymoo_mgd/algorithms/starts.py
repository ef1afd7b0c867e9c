"""Checks that a problem suits a gradient method, and draws the starting points."""

import warnings
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Real
from pymoo.operators.sampling.rnd import FloatRandomSampling

from ..arrays import Floats
from ..box import Box
from ..checks import MGDWarning

_USE_ANOTHER = "A gradient method needs continuous variables in an array"


def problem_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The bounds (n,), infinite where they are missing."""
    if not isinstance(problem, Problem):
        raise TypeError(f"Expected a pymoo Problem, not {problem!r}. See pymoo's get_problem().")
    if getattr(problem, "vars", None) is not None or isinstance(problem.xl, dict):
        raise ValueError(
            f"The problem has dictionary variables (vars=...). {_USE_ANOTHER}: give n_var, xl "
            "and xu instead, or use pymoo's MixedVariableGA."
        )
    vtype = problem.vtype or problem.data.get("type_var")
    if vtype not in (None, Real) and not _is_float(vtype):
        raise ValueError(
            f"The problem's variables are of type {getattr(vtype, '__name__', vtype)}: integer, "
            f"binary or otherwise discrete. {_USE_ANOTHER}: set vtype=float, or use NSGA-II."
        )
    if problem.n_var < 1 or problem.n_obj < 1:
        raise ValueError("The problem needs n_var and n_obj of at least 1. Pass them to it.")
    lower, upper = _bound(problem, "xl", -np.inf), _bound(problem, "xu", np.inf)
    empty = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if len(empty):
        i = empty[0]
        raise ValueError(
            f"xl > xu leaves no room for variable {i}: xl = {lower[i]:g}, xu = {upper[i]:g}. "
            "Swap or correct these bounds."
        )
    return lower, upper


def draw_starts(
    problem: Problem, sampling: Any, count: int, enforce_bounds: bool, random: np.random.Generator
) -> tuple[Floats, Box]:
    """Starting points (N, n) and the box in which the run may move."""
    lower, upper = problem_bounds(problem)
    sampling = FloatRandomSampling() if sampling is None else sampling
    if isinstance(sampling, type):
        raise TypeError(f"sampling is a class. Pass an instance: {sampling.__name__}().")
    if callable(sampling):
        sampling = sampling(_sampling_domain(problem, lower, upper), count, random_state=random)
    X = _as_points(sampling, problem.n_var)
    box = Box.around(lower, upper, X)
    if not enforce_bounds:
        return X, box.without_bounds()
    inside = box.clip(X)
    n_outside = np.count_nonzero((np.abs(inside - X) > 1e-12 * box.scale).any(axis=1))
    if n_outside:
        message = f"{n_outside} starting points lay outside [xl, xu] and were moved to its edge."
        warnings.warn(message, MGDWarning, stacklevel=4)
    return inside, box


def _is_float(vtype: Any) -> bool:
    try:
        return np.dtype(vtype).kind == "f"
    except TypeError:
        return False


def _bound(problem: Problem, name: str, missing: float) -> Floats:
    bound = getattr(problem, name)
    bound = np.array(missing if bound is None else bound, float)
    if bound.shape not in ((), (1,), (problem.n_var,)):
        raise ValueError(f"{name} has shape {bound.shape}. Give one number, or n_var of them.")
    return np.where(np.isnan(bound), missing, bound) * np.ones(problem.n_var)


def _sampling_domain(problem: Problem, lower: Floats, upper: Floats) -> Problem:
    """The problem, or one with finite bounds in its place: pymoo's samplers need them."""
    if np.isfinite(upper - lower).all():
        return problem
    known = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    width = np.maximum(1.0, np.abs(known))
    low = np.where(np.isfinite(lower), lower, known - width)
    high = np.where(np.isfinite(upper), upper, known + width)
    return Problem(n_var=problem.n_var, n_obj=problem.n_obj, xl=low, xu=high, vtype=float)


def _as_points(given: Any, n_var: int) -> Floats:
    if isinstance(given, Population | Individual):
        given = given.get("X")
    try:
        X = np.array(given, float, ndmin=2, order="C")
    except (TypeError, ValueError):
        raise ValueError(
            "sampling must be a pymoo Sampling, a Population, or an array of starting points of "
            f"shape (N, {n_var}), not {type(given).__name__}."
        ) from None
    if X.ndim != 2 or X.shape[1] != n_var or not len(X):
        raise ValueError(
            f"The starting points in `sampling` have shape {np.shape(given)}. With n_var = "
            f"{n_var} they need shape (N, {n_var}), a row for each point, or ({n_var},)."
        )
    if not np.isfinite(X).all():
        raise ValueError("The starting points in `sampling` hold NaN or infinity. Remove those.")
    return X
