"""Gradient-based multi-objective optimisation for pymoo."""

from .algorithms.mgd import MGD, global_pareto_ratio
from .checks import MGDWarning
from .descent.directions import LPBase, LPNew
from .descent.line_searches import BTBase, BTNew
from .descent.min_norm import MinNorm

__all__ = [
    "MGD",
    "BTBase",
    "BTNew",
    "LPBase",
    "LPNew",
    "MGDWarning",
    "MinNorm",
    "global_pareto_ratio",
]
