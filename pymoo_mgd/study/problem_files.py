"""Loads `file.py:Name`. Each file has its own neighbours, even where two share their names."""

import importlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from joblib.externals.loky.backend.reduction import dumps
from pymoo.core.problem import Problem

from ..core.checks import suggestion
from ..core.code_origin import is_users, module_file
from .errors import UserCodeError, describe
from .options import constructed


@dataclass
class ProblemFile:
    """Its modules are in `sys.modules`, and its folders in `sys.path`, only while it is in use.

    Attributes:
        folders: Its own, and those that its code has added to `sys.path`.
        modules: Itself, and all that has been imported from those folders.
    """

    path: Path
    folders: list[str] = field(default_factory=list)
    modules: dict[str, ModuleType] = field(default_factory=dict)

    @contextmanager
    def imports(self) -> Iterator[None]:
        self.folders = self.folders or [str(self.path.parent)]
        hidden = {n: sys.modules.pop(n) for n in list(sys.modules) if self._has_its_own(n)}
        outer_path, writes = list(sys.path), sys.dont_write_bytecode
        sys.modules.update(self.modules)
        known = set(sys.modules) - set(self.modules)
        sys.path[:0] = self.folders
        sys.dont_write_bytecode = True  # a cache can miss an edit made within a second
        try:
            yield
        finally:
            added = [entry for entry in sys.path if entry not in outer_path]
            self.folders = list(dict.fromkeys([*self.folders, *map(str, added)]))
            own = [n for n in set(sys.modules) - known if n in self.modules or self._has_its_own(n)]
            self.modules = {name: sys.modules.pop(name) for name in sorted(own)}
            sys.modules.update(hidden)
            sys.path[:], sys.dont_write_bytecode = outer_path, writes

    def load(self) -> ModuleType:
        name = self.path.stem.replace(".", "_")
        while name in sys.stdlib_module_names or (
            name in sys.modules and not self._has_its_own(name)
        ):
            name += "_"
        module = self.modules[name] = ModuleType(name)
        module.__file__ = str(self.path)
        importlib.invalidate_caches()
        with self.imports():
            try:
                exec(compile(self.path.read_bytes(), str(self.path), "exec"), vars(module))
            except (Exception, SystemExit) as error:
                cure = " Save it as UTF-8." if "null bytes" in str(error) else ""
                message = f"Loading {self.path} failed. {describe(error)}{cure}"
                raise UserCodeError(message) from error
        return module

    def _has_its_own(self, name: str) -> bool:
        """Whether this imported module of the user's has a namesake in one of the folders."""
        top = name.partition(".")[0]
        module = sys.modules.get(top)
        if top in ("__main__", "pymoo_mgd") or not isinstance(module, ModuleType):
            return False
        places = (Path(folder, top + ending) for folder in self.folders for ending in ("", ".py"))
        return is_users(module_file(module)) and any(place.exists() for place in places)


@dataclass
class Entry:
    """A problem of a study; and the file, name and options that it was made from, if any."""

    problem: Problem
    file: ProblemFile | None = None
    name: str = ""
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def modules(self) -> list[ModuleType]:
        return list(self.file.modules.values()) if self.file else []

    def imports(self) -> AbstractContextManager[None]:
        """To be entered around any use of the problem."""
        return self.file.imports() if self.file else nullcontext()

    def __reduce__(self) -> tuple:
        """Another process loads the file by its path, and takes this very problem if it can."""
        if self.file is None:
            return Entry, (_whole(self.problem),)
        try:
            with self.imports():
                pickled = bytes(dumps(_whole(self.problem)))
        except Exception:
            pickled = None
        return from_file, (self.file.path, self.name, self.options, pickled)


def from_file(
    path: Path, name: str, options: dict[str, Any], pickled: bytes | None = None
) -> Entry:
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Give a problem as path/to/file.py:Class.")
    file = ProblemFile(path.resolve(), [str(path.resolve().parent)])
    module = file.load()
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if _is_own_problem(value, module)]
        advice = suggestion(name, known) if known else "It defines no pymoo Problem."
        raise ValueError(f"{path} has no problem {name!r}; write {path}:Class. {advice}")
    with file.imports():
        found = getattr(module, name)
        if pickled is not None:
            found = pickle.loads(pickled)
        elif callable(found) and not isinstance(found, Problem):
            found = constructed(f"{path}:{name}", found, options)
        elif options:
            raise ValueError(f"{path}:{name} is an object, which takes no options. Name its class.")
    if not isinstance(found, Problem):
        raise TypeError(f"{path}:{name} is not a pymoo Problem. Subclass Problem.")
    return Entry(found, file, name, options)


def _whole(problem: Problem) -> Problem:
    """It raises if pymoo would pickle the problem without a part that its evaluation needs."""
    dropped = [(problem, name) for name in problem.exclude_from_serialization or ()]
    dropped += [(problem.elementwise_runner, name) for name in ("starmap", "client")]
    for owner, name in dropped:
        if getattr(owner, name, None) is not None:
            raise pickle.PicklingError(f"pymoo pickles {type(owner).__name__} without its {name}")
    return problem


def _is_own_problem(value: Any, module: ModuleType) -> bool:
    if isinstance(value, type):
        return issubclass(value, Problem) and value.__module__ == module.__name__
    return isinstance(value, Problem)
