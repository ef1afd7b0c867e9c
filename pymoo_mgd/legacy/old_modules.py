"""Lets old pickles find the classes that they name, in modules that have since moved or gone.

Python asks this finder last, so it never hides a real module.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Options such as `LPNew()` and warnings are pickled by name. Format 1 also names an engine's parts.
_MOVED = {
    "box": ["core.box"],
    "checks": ["core.checks"],
    "descent": ["mgd"],
    "evaluation.values": ["core.model"],
    "lp": ["mgd.lp"],
    "pareto": ["core.pareto"],
    "points": ["core.points", "core.needs"],
    "study.scoring": ["core.pareto.scoring"],
}
_GONE = {
    *(f"evaluation.{name}" for name in ("differences", "exchange", "jacobians", "source")),
    *(f"front.{name}" for name in ("breeder", "elite", "explorers", "shares", "step", "walkers")),
}


class Shell:
    """Holds the attributes of an object whose class is gone."""

    def __init__(self, *enum_value: Any) -> None:
        pass


class _Finder:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "pymoo_mgd" or not (path in _GONE or _new_names(path)):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = list(map(import_module, _new_names(module.__name__.partition(".")[2])))

        def look_up(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            return next((getattr(home, name) for home in homes if hasattr(home, name)), Shell)

        vars(module)["__getattr__"] = look_up


def _new_names(path: str) -> list[str]:
    olds = [old for old in _MOVED if f"{path}.".startswith(f"{old}.")]
    return [f"pymoo_mgd.{new}{path.removeprefix(old)}" for old in olds for new in _MOVED[old]]


def let_pickle_find_them() -> None:
    sys.meta_path.append(_Finder())
