"""Gradient-based multi-objective optimisation for pymoo."""

from .algorithms.front_mgd import FrontMGD
from .algorithms.mgd import MGD, global_pareto_ratio
from .checks import MGDWarning
from .descent.directions import LPBase, LPNew
from .descent.line_searches import BTBase, BTNew
from .descent.min_norm import MinNorm
from .polishing.polish import polish
from .study.compare import compare

__version__ = "0.3.0"

__all__ = [
    "MGD",
    "BTBase",
    "BTNew",
    "FrontMGD",
    "LPBase",
    "LPNew",
    "MGDWarning",
    "MinNorm",
    "compare",
    "global_pareto_ratio",
    "polish",
]
