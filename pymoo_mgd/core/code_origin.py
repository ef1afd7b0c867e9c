"""Tells the user's code from installed code, and a model's from that of the tools that it calls."""

import inspect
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

_INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
_INSTALLED += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
_FOLDERS = tuple(str(Path(folder, "_"))[:-1] for folder in _INSTALLED)  # each with its separator
# No model is written in these. They hand their arguments to compiled code, or only run the model.
_TOOLS = {
    *sys.stdlib_module_names,
    *("pymoo_mgd", "pymoo", "autograd", "numpy", "scipy", "pandas", "matplotlib", "sklearn"),
    *("torch", "jax", "jaxlib", "tensorflow", "numba", "dask", "distributed", "joblib", "ray"),
}
_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time


@lru_cache(maxsize=4096)
def is_users(file: str | None) -> bool:
    """Code typed at a prompt or in a notebook counts as the user's."""
    return bool(file) and not str(file).startswith((*_FOLDERS, "<frozen", "built-in"))


def is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__) if isinstance(kind.__module__, str) else None
    if module is None or kind.__module__ == "__main__":
        return True
    if kind.__module__ == "builtins":  # so is a class that exec() made without a module's name
        return bool(kind.__flags__ & _HEAP_TYPE)
    return is_users(vars(module).get("__file__"))


def is_models(module: object, file: str | None) -> bool:
    """Whether a model may be written there: in the user's code, or in a package that is no tool."""
    if not (isinstance(module, str) and module) or is_users(file):
        return is_users(file)
    return module.partition(".")[0] not in _TOOLS or module.startswith("pymoo.problems")


def is_models_class(kind: type) -> bool:
    return is_users_class(kind) or is_models(kind.__module__, None)


def module_file(module: ModuleType) -> str | None:
    """Or its folder, for a package without a file. It runs none of the module's code."""
    return vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)


def closure_of(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or () if cell != CellType()]


def is_pymoos(thing: object) -> bool:
    return type(thing).__module__.startswith("pymoo.")


def users_line(frames: Iterable[FrameSummary]) -> FrameSummary | None:
    """The innermost frame of the user's code, from frames that go outermost first."""
    return next((f for f in reversed(list(frames)) if is_users(f.filename)), None)


def handles_a_signal(frame: FrameType) -> bool:
    """Python passes a handler the interrupted frame. One that deletes that is known by its code."""
    handlers = map(signal.getsignal, signal.valid_signals())
    if any(frame.f_code is getattr(handler, "__code__", None) for handler in handlers):
        return True
    names, rest, _, values = inspect.getargvalues(frame)
    arguments = [values.get(name) for name in names]
    arguments += values[rest] if rest and type(values.get(rest)) is tuple else ()
    return any(argument is frame.f_back for argument in arguments if argument is not None)


def is_from_a_signal(error: BaseException) -> bool:
    """A handler runs within whatever code it interrupts, but its error is not that code's."""
    _, *below_the_catch = (frame for frame, _ in walk_tb(error.__traceback__))
    return any(map(handles_a_signal, below_the_catch))


def raise_if_from_a_signal(error: BaseException) -> None:
    """For code that catches the errors of a trace."""
    if is_from_a_signal(error):
        raise error


def place(frame: FrameSummary | None) -> str:
    return f" at {frame.filename}, line {frame.lineno}" if frame else ""
