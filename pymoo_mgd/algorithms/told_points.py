"""Reads the Population that tell() is given: the asked points in any order, and maybe others."""

from collections import defaultdict
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from ..core.arrays import Floats
from ..core.bounds import Bounds
from ..core.variables import Variables

_ROUNDING = 1e-9  # of a variable's range, by which a point may lie outside its bounds


def sorted_out(told: Any, asked: Floats, variables: Variables) -> tuple[Population, Population]:
    """The asked points in the order of `asked`, and the others."""
    told = Population(told) if isinstance(told, Individual | list) else told
    rows_of: dict[bytes, list[int]] = defaultdict(list)
    for row, x in enumerate(_encoded(told, variables)):
        rows_of[(x + 0.0).tobytes()].append(row)  # the sum makes -0.0 equal to 0.0
    rows = []
    for x in variables.encode(variables.decode(asked)):
        if same := rows_of[(x + 0.0).tobytes()]:
            rows.append(same.pop(0))
    if len(rows) < len(asked):
        raise ValueError(
            f"tell() needs the Population of {len(asked)} points that ask() returned: all of "
            f"them, in any order, with X unchanged. It lacks {len(asked) - len(rows)} of them."
        )
    return told[np.array(rows)], told[np.delete(np.arange(len(told)), rows)]


def inside_the_bounds(others: Population, variables: Variables, bounds: Bounds) -> Floats:
    """The variables of points that were told without being asked for."""
    X = _encoded(others, variables)
    if not (np.abs(bounds.nearest(X) - X) <= _ROUNDING * bounds.scale).all():
        raise ValueError(
            "tell() got a point that lies outside the bounds, or has a fraction in an integer "
            "variable. Call tell() again without it."
        )
    return X


def _encoded(told: Any, variables: Variables) -> Floats:
    """No rows for what is not a Population of this problem's points."""
    try:
        return variables.encode([individual.X for individual in told])
    except (AttributeError, KeyError, TypeError, ValueError):
        return np.zeros((0, 0))
