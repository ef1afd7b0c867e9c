"""Tells where code comes from: the user, an installed problem, a tool, or a signal handler."""

import inspect
import os
import signal
import site
import sys
import sysconfig
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from traceback import FrameSummary, walk_tb
from types import CellType, FrameType, FunctionType, ModuleType
from typing import Any

# A cache by file or by function needs a bound, since a process may compile code without end.
# This one is above what a problem uses.
CODE_CACHE_SIZE = 4096

# Each ends with a separator, so that a folder with a longer name does not match.
_INSTALLED_FOLDERS = tuple(
    os.path.join(Path(folder), "")
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)
# These packages hold no problem's code. They pass their arguments to compiled code, or only run it.
_TOOLS = {
    *sys.stdlib_module_names,
    *("pymoo_mgd", "pymoo", "autograd", "numpy", "scipy", "pandas", "matplotlib", "sklearn"),
    *("torch", "jax", "jaxlib", "tensorflow", "numba", "dask", "distributed", "joblib", "ray"),
}
_HEAP_TYPE_FLAG = 1 << 9  # CPython sets it on a class that was made at run time.


@lru_cache(maxsize=CODE_CACHE_SIZE)
def is_user_file(file: str | None) -> bool:
    """Whether the file is not an installed one. Code from a prompt or a notebook is the user's."""
    return bool(file) and not str(file).startswith((*_INSTALLED_FOLDERS, "<frozen", "built-in"))


def is_user_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__) if isinstance(kind.__module__, str) else None
    if module is None or kind.__module__ == "__main__":
        return True
    if kind.__module__ == "builtins":  # A class that `exec` makes may claim this module too.
        return bool(kind.__flags__ & _HEAP_TYPE_FLAG)
    return is_user_file(vars(module).get("__file__"))


def is_problem_code(module: object, file: str | None) -> bool:
    """Whether a problem may be written there: in the user's code, or in a package but no tool."""
    if is_user_file(file):
        return True
    if not isinstance(module, str) or not module:
        return False
    package = module.partition(".")[0]
    return package not in _TOOLS or module.startswith("pymoo.problems")


def is_problem_class(kind: type) -> bool:
    """Whether the class may be part of a problem."""
    return is_user_class(kind) or is_problem_code(kind.__module__, None)


def is_pymoos(thing: object) -> bool:
    """Whether the object's class is one of pymoo's own."""
    return type(thing).__module__.startswith("pymoo.")


def module_file(module: ModuleType) -> str | None:
    """The module's file, or the folder of a package that has none. It runs none of their code."""
    attributes = vars(module)
    return attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)


def closure_of(function: FunctionType) -> list[Any]:
    """The values of the function's free variables, less those that are not yet set."""
    empty = CellType()
    return [cell.cell_contents for cell in function.__closure__ or () if cell != empty]


def innermost_user_frame(frames: Iterable[FrameSummary]) -> FrameSummary | None:
    """The innermost frame of the user's code, from frames that go outermost first."""
    own = [frame for frame in frames if is_user_file(frame.filename)]
    return own[-1] if own else None


def place(frame: FrameSummary | None) -> str:
    """The frame's file and line, as a phrase to append to a message."""
    return f" at {frame.filename}, line {frame.lineno}" if frame else ""


def handles_a_signal(frame: FrameType) -> bool:
    """Whether the frame is that of a signal handler.

    An installed handler is known by its code. One that is wrapped, or has uninstalled itself, is
    known by its arguments, since Python passes it the frame that it has interrupted.
    """
    handlers = map(signal.getsignal, signal.valid_signals())
    if any(frame.f_code is getattr(handler, "__code__", None) for handler in handlers):
        return True
    names, varargs_name, _, values = inspect.getargvalues(frame)
    arguments = [values.get(name) for name in names]
    if varargs_name and type(values.get(varargs_name)) is tuple:
        arguments += values[varargs_name]
    interrupted = frame.f_back
    return interrupted is not None and any(argument is interrupted for argument in arguments)


def is_from_a_signal(error: BaseException) -> bool:
    """Whether a signal handler has raised the error, and not the code that it interrupted."""
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    # The first frame is the one that has caught the error.
    return any(map(handles_a_signal, frames[1:]))


def raise_if_from_a_signal(error: BaseException) -> None:
    """Code that catches a problem's errors calls this, so that a signal still reaches the user."""
    if is_from_a_signal(error):
        raise error
