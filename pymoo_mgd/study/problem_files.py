"""The user's code: a problem's file with its sibling modules, and the place of an error."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from ..core.code_origin import (
    innermost_user_frame,
    is_problem_code,
    is_user_file,
    module_file,
    place,
)


class UserCodeError(ValueError):
    """The user's code raised an error while it was being loaded."""


def line_of(error: BaseException) -> traceback.FrameSummary | None:
    """The innermost line of the user's code that the error came through."""
    if isinstance(error, SyntaxError) and error.filename:
        return traceback.FrameSummary(error.filename, error.lineno, "")
    return innermost_user_frame(traceback.extract_tb(error.__traceback__))


def describe(error: BaseException) -> str:
    """The error's type, its place in the user's code, and its text."""
    text = f"it called sys.exit({error})" if isinstance(error, SystemExit) else str(error)
    return f"{type(error).__name__}{place(line_of(error))}: {text}"


def users_modules() -> dict[str, ModuleType]:
    """The imported modules that are neither installed nor the main script, by name."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__")
        and isinstance(module, ModuleType)
        and is_problem_code(name, None)  # NumPy or pymoo is not the user's, wherever it lies
        and is_user_file(module_file(module))
    }


def users_module_files() -> dict[str, Path]:
    """The file of each of `users_modules` that has one. A namespace package has only a folder."""
    paths = {name: Path(str(module_file(module))) for name, module in users_modules().items()}
    return {name: path.absolute() for name, path in paths.items() if path.is_file()}


class ProblemFile:
    """A file that has been run as a module, with the modules that it imports from its folder.

    A study may compare `v1/model.py` with `v2/model.py`, of which each imports its own
    `physics.py`. Python keeps one module under a name, and would silently give both the first.
    So a file's modules are in `sys.modules`, and its folder in `sys.path`, only inside `in_use`.

    Attributes:
        module: The file itself.
        modules: That module, and all that have been imported from its folders, by name.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._folders = [str(self.path.parent)]  # and those that its code adds to sys.path
        self.module = ModuleType(self._free_module_name())
        self.module.__file__ = str(self.path)
        self.modules = {self.module.__name__: self.module}

        importlib.invalidate_caches()  # so that Python finds a sibling that was written just now
        with self.in_use():
            try:
                exec(compile(self.path.read_bytes(), str(self.path), "exec"), vars(self.module))
            except (Exception, SystemExit) as error:
                raise UserCodeError(f"Loading {self.path} failed. {describe(error)}") from error

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Let imports find this file's modules, and afterwards restore the process's own."""
        outer_path = list(sys.path)
        outer_dont_write_bytecode = sys.dont_write_bytecode
        hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if self._shadows(name)}
        outer_names = set(sys.modules) - set(self.modules)

        sys.modules.update(self.modules)
        sys.path[:0] = self._folders
        sys.dont_write_bytecode = True  # cached bytecode can miss an edit made within a second
        try:
            yield
        finally:
            added_folders = [str(folder) for folder in sys.path if folder not in outer_path]
            self._folders = list(dict.fromkeys(self._folders + added_folders))
            new_names = sorted(set(sys.modules) - outer_names)
            own_names = [name for name in new_names if name in self.modules or self._shadows(name)]
            self.modules = {name: sys.modules.pop(name) for name in own_names}

            sys.modules.update(hidden)
            sys.path[:] = outer_path
            sys.dont_write_bytecode = outer_dont_write_bytecode

    def _free_module_name(self) -> str:
        """The file's stem, with underscores added if a library has that name."""
        name = self.path.stem.replace(".", "_")
        while name in sys.stdlib_module_names or (name in sys.modules and not self._shadows(name)):
            name += "_"
        return name

    def _shadows(self, name: str) -> bool:
        """Whether an imported module is the user's, and this file's folders hold one so named."""
        package = name.partition(".")[0]
        module = sys.modules.get(package)
        if package in ("__main__", "pymoo_mgd") or not isinstance(module, ModuleType):
            return False
        return is_user_file(module_file(module)) and any(
            Path(folder, package).exists() or Path(folder, f"{package}.py").exists()
            for folder in self._folders
        )
