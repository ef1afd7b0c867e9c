"""Gradient-based multi-objective optimisation for pymoo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import legacy  # noqa: F401 (it lets an old pickle find the modules that it names)
from .core.checks import MGDWarning

if TYPE_CHECKING:
    from .algorithms.front_mgd import FrontMGD
    from .algorithms.mgd import MGD, global_pareto_ratio
    from .mgd.directions import LPBase, LPNew
    from .mgd.line_searches import BTBase, BTNew, FixedStep
    from .mgd.min_norm import MinNorm
    from .polishing.polish import polish
    from .study.compare import compare

__version__ = "0.5.0"

__all__ = [
    "MGD",
    "BTBase",
    "BTNew",
    "FixedStep",
    "FrontMGD",
    "LPBase",
    "LPNew",
    "MGDWarning",
    "MinNorm",
    "compare",
    "global_pareto_ratio",
    "polish",
]

# These are loaded when they are first used.
_HOMES = {
    "FrontMGD": "algorithms.front_mgd",
    **dict.fromkeys(("MGD", "global_pareto_ratio"), "algorithms.mgd"),
    **dict.fromkeys(("LPBase", "LPNew"), "mgd.directions"),
    **dict.fromkeys(("BTBase", "BTNew", "FixedStep"), "mgd.line_searches"),
    "MinNorm": "mgd.min_norm",
    "polish": "polishing.polish",
    "compare": "study.compare",
}
_PACKAGES = ("plots", "problems")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, *_PACKAGES})
