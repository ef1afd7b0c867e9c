"""Draws the starting points. A sampler of integers also says what the variables are."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.sampling import rnd

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.checks import give_warning
from ..core.variables import Variables
from .domain import NOT_FOR_US, declared_bounds, declared_type, declared_variables, kind_of

_FEWEST_TO_SHOW_PERMUTATIONS = 20  # numbers, below which that may be chance
# Of each range. A nearer start lies almost on the kinks of terms such as |x_i - x_j|. Its offspring
# then take over the front, and differ too little for the search to move along such a valley.
_NEAR_THE_CENTRE = 0.03


def draw_starts(
    problem: Problem,
    sampling: Any,
    count: int,
    random: Generator,
    n_first: int | None = None,
    form: Variables | None = None,
    name: str = "`sampling`",
    *,
    with_centre: bool = False,
) -> tuple[Floats, Variables]:
    """Starting points (N, n), which may lie outside the bounds; and the form of the variables.

    Without a `sampling`, the first `n_first` are a Latin hypercube, if that is not all of them.
    Errors call it by `name`.
    """
    variables = form or declared_variables(problem)
    if sampling is None:
        return _random_starts(problem, variables, count, random, n_first, with_centre), variables
    if isinstance(sampling, type):
        raise TypeError(f"sampling is a class. Pass an instance: {sampling.__name__}().")
    given = (
        _sampled(problem, variables, sampling, count, random) if callable(sampling) else sampling
    )
    if isinstance(given, Population | Individual):
        given = given.get("X")
    if isinstance(given, list | tuple) and len({np.shape(row) for row in given}) > 1:
        raise ValueError(
            f"The points in {name} differ in length. Give {problem.n_var} values for each."
        )
    dtype = np.asarray(given).dtype
    works_on_a_matrix = callable(sampling) or not isinstance(problem.xl, dict)
    if variables.names and works_on_a_matrix and dtype.kind in "fiub":
        variables = Variables(variables.kinds)  # `vars` gives only their types
    X = _as_points(given, variables, problem.n_var, callable(sampling), name)
    if variables.names is None and len(variables.kinds) == 1:
        _refuse_permutations(sampling, X, dtype)
    if variables.are_plain and getattr(problem, "vars", None) is None:
        variables = Variables([_sampled_kind(problem, sampling, dtype)])
    return X, variables


def _random_starts(
    problem: Problem,
    variables: Variables,
    count: int,
    random: Generator,
    n_first: int | None,
    with_centre: bool,
) -> Floats:
    lower, upper = declared_bounds(problem, variables)
    own_starts = getattr(problem, "_own_starts", None)  # a network's weights
    if own_starts and (X := own_starts(count, random)) is not None:
        return np.clip(X, lower, upper)
    lower, upper = _finite(lower, upper)
    integer = np.resize(variables.kinds, problem.n_var) != "real"
    unit = random.random((count, problem.n_var))
    if n_first is not None and n_first < count:
        strata = random.random((n_first, problem.n_var)).argsort(axis=0)
        unit[:n_first] = (strata + unit[:n_first]) / n_first
    if with_centre and count > 1:
        # Bounds are mostly set around a sensible design. But their exact centre is often a
        # singular point, so this start is only near it. Nor is it the first, at which derivatives
        # are tried.
        unit[1] = np.where(integer, unit[1], 0.5 + _NEAR_THE_CENTRE * (2 * unit[1] - 1))
    X = lower + (upper - lower + integer) * unit
    return np.where(integer, np.floor(X), X)


def _sampled(
    problem: Problem, variables: Variables, sampling: Any, count: int, random: Generator
) -> Any:
    lower, upper = declared_bounds(problem, variables)
    if variables.names is None and not np.isfinite([lower, upper]).all():
        original, problem = problem, object.__new__(type(problem))
        xl, xu = _finite(lower, upper)
        vars(problem).update(vars(original), xl=xl, xu=xu)
    return sampling(problem, count, random_state=random)


def bounds_for(problem: Problem, variables: Variables, X: Floats) -> Bounds:
    kinds = np.resize(variables.kinds, problem.n_var)
    bounds = Bounds.around(*declared_bounds(problem, variables), np.where(np.isfinite(X), X, 0.0))
    return replace(bounds, integer=kinds != "real", unordered=kinds == "choice")


def moved_inside(X: Floats, bounds: Bounds) -> Floats:
    if not np.isfinite(X).all():
        raise ValueError("The starting points in `sampling` hold NaN or infinity. Remove those.")
    n_outside = np.count_nonzero((np.abs(bounds.clip(X) - X) > 1e-12 * bounds.scale).any(axis=1))
    if n_outside:
        message = f"{n_outside} starting points lay outside [xl, xu] and were moved to its edge."
        give_warning(message)
    return bounds.nearest(X)


def _sampled_kind(problem: Problem, sampling: Any, dtype: np.dtype) -> str:
    """An array of integers is only a way to write real numbers, as in [[0, 1]]."""
    is_stock = isinstance(sampling, rnd.IntegerRandomSampling | rnd.BinaryRandomSampling)
    tells = declared_type(problem) is None and (callable(sampling) or dtype.kind == "b")
    return kind_of(dtype) if is_stock or (tells and dtype.kind != "O") else "real"


def _refuse_permutations(sampling: Any, X: Floats, dtype: np.dtype) -> None:
    is_large = X.size >= _FEWEST_TO_SHOW_PERMUTATIONS and X.shape[1] > 2
    could_show = callable(sampling) and dtype.kind == "i" and is_large and np.ptp(X, axis=0).any()
    looks_so = could_show and (np.sort(X) == X.min() + np.arange(X.shape[1])).all()
    if looks_so or isinstance(sampling, rnd.PermutationRandomSampling):
        raise ValueError(f"The sampling gives permutations, which steps would break. {NOT_FOR_US}")


def _finite(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Where to sample: samplers need both bounds."""
    known = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    width = np.maximum(1.0, np.abs(known))
    low = np.where(np.isfinite(lower), lower, known - width)
    return low, np.where(np.isfinite(upper), upper, known + width)


def _as_points(given: Any, variables: Variables, n_var: int, sampled: bool, name: str) -> Floats:
    try:
        X = variables.encode(given)
    except (TypeError, ValueError, KeyError, IndexError) as error:
        if variables.names is not None:
            raise ValueError(
                f"Each starting point must be a dictionary with valid values for {variables.names} "
                f"({type(error).__name__}: {error}). Correct {name}, or leave it out of a run."
            ) from None
        if sampled:
            raise ValueError(f"The sampling gives objects, not numbers. {NOT_FOR_US}") from None
        raise ValueError(
            f"{name} must be a pymoo Sampling, a Population, or an array of starting points of "
            f"shape (N, {n_var}), not {type(given).__name__}."
        ) from None
    if X.ndim != 2 or X.shape[1] != n_var or not len(X):
        raise ValueError(
            f"The starting points in {name} have shape {np.shape(given)}. With n_var = "
            f"{n_var} they need shape (N, {n_var}), a row for each point, or ({n_var},)."
        )
    return X
