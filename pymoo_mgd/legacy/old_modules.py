"""Lets old pickles find the classes that they name, in modules that have since moved or gone.

Python asks this finder last, so it never hides a real module.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Options such as `LPNew()` and warnings are pickled by name. Format 1 also names an engine's parts.
# For each old module: its names, each with its present module, or None if the class is gone.
_OLD_NAMES: dict[str, dict[str, str | None]] = {
    "box": {"Box": None},
    "checks": {"MGDWarning": "core.checks"},
    "descent": {},
    "descent.backtracking": {"Backtracking": None},
    "descent.directions": dict.fromkeys(("LPBase", "LPNew"), "mgd.directions"),
    "descent.line_searches": dict.fromkeys(("BTBase", "BTNew"), "mgd.line_searches"),
    "descent.min_norm": {"MinNorm": "mgd.min_norm"},
    "descent.sequences": {"Sequences": None},
    "evaluation.differences": {"Differences": None},
    "evaluation.exchange": {"Exchange": None},
    "evaluation.jacobians": {"JacobianJob": None},
    "evaluation.source": dict.fromkeys(("NeedExact", "Plan", "SourceChoice")),
    "evaluation.values": {"FailureFilter": "core.caller"},
    "front.breeder": {"Breeder": None},
    "front.elite": {"Elite": None},
    "front.explorers": {"Explorers": None},
    "front.shares": dict.fromkeys(("Operator", "Shares")),
    "front.step": {"Step": None},
    "front.walkers": {"Walkers": None},
    "lp": {},
    "lp.batched": {"solve_batched": None},
    "lp.highs": {"solve_highs": None},
    "pareto": {},
    "pareto.store": dict.fromkeys(("Outputs", "Store"), "core.pareto.store"),
    "points": {
        "Points": "core.points",
        "NeedJacobians": "core.engine",
        "NeedValues": "core.engine",
    },
    "study.scoring": {"Scorer": "core.pareto.scoring"},
}


class Shell:
    """Holds the attributes of an object whose class is gone."""

    def __init__(self, *enum_value: Any) -> None:
        pass


class _Finder:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "pymoo_mgd" or path not in _OLD_NAMES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in _OLD_NAMES[module.__name__.partition(".")[2]].items():
            found = getattr(import_module(f"pymoo_mgd.{home}"), name) if home else Shell
            setattr(module, name, found)


def let_pickle_find_them() -> None:
    sys.meta_path.append(_Finder())
