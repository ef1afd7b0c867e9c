"""Watches one call of the user's code for reasons never to trace it.

A trace may end in an error at any line. That does no harm to arithmetic, but it would leave a
simulator's folder behind, or its lock held. And a fitted model's library takes no traced values.
The watch is a profile function (see `sys.setprofile`), which sees every call in its own thread.
"""

import builtins
import io
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from traceback import FrameSummary
from types import CodeType, FrameType, ModuleType
from typing import Any

from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.caller import Caller
from ..core.code_origin import (
    CODE_CACHE_SIZE,
    handles_a_signal,
    innermost_user_frame,
    is_problem_code,
    place,
)
from ..core.sparse_outputs import SparseAware
from .failures import Failure

# The libraries of fitted models, by the names of their packages.
_SCIKIT_LEARN = "scikit-learn"
_MODEL_LIBRARIES = {
    "sklearn": _SCIKIT_LEARN,
    "xgboost": "XGBoost",
    "lightgbm": "LightGBM",
    "catboost": "CatBoost",
    "keras": "Keras",
    "tf_keras": "Keras",
    "tensorflow": "TensorFlow",
    "onnxruntime": "ONNX Runtime",
    "statsmodels": "statsmodels",
    "smt": "SMT",
    "GPy": "GPy",
    "gpflow": "GPflow",
}
_TRAINING_FUNCTIONS = ("fit", "partial_fit", "train", "cv", "optimize")  # of those libraries

# Each side effect, as the warning words it, with the packages, modules and functions that have it.
_WRITES_FILES = "writes files"
_TAKES_A_LOCK = "takes a lock"
_NAMES_BY_EFFECT = {
    _WRITES_FILES: (
        *("tempfile", "shutil", "mmap", "h5py", "netCDF4", "_pickle.dump", "numpy.tofile"),
        *("_csv.writerow", "_csv.writerows", "os.open", "os.write", "os.mkdir", "os.rmdir"),
        *("os.remove", "os.unlink", "os.rename", "os.replace", "os.link", "os.symlink"),
    ),
    "runs another program": (
        *("subprocess", "win32com", "os.system", "os.fork"),
        *("os.posix_spawn", "os.posix_spawnp", "os.kill"),
    ),
    "hands work to a queue or to workers": (
        *("queue", "_queue", "asyncio", "concurrent", "threading.start"),
        *("multiprocessing.pool", "multiprocessing.queues", "multiprocessing.connection"),
    ),
    _TAKES_A_LOCK: ("fcntl", "_multiprocessing", "threading.acquire"),
    "uses a database": (
        *("sqlite3", "_sqlite3", "dbm", "shelve", "sqlalchemy"),
        *("psycopg", "psycopg2", "pyodbc", "duckdb", "_duckdb"),
    ),
    "uses a socket": ("socket", "_socket", "_ssl", "zmq"),
    "changes the state of the process": (
        *("os.chdir", "os.fchdir", "os.putenv", "os.dup2"),
        *("_signal.signal", "_signal.alarm", "_signal.setitimer"),
    ),
}
_EFFECTS = {name: effect for effect, names in _NAMES_BY_EFFECT.items() for name in names}
_FILE_TYPES = io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, io.FileIO
# The functions of `os` are compiled in one of these modules.
_MODULES_BEHIND_OS = ("posix", "nt")

# Nearly all calls of compiled code belong to these, so they are passed over first.
_HARMLESS_TYPES = {list, dict, set, str, type}
_HARMLESS_MODULE_IDS = {id(builtins), id(math)}
# These finish what they begin, whatever they are given. PyTorch and JAX have advice of their own.
_HARMLESS_PACKAGES = {
    *("importlib", "weakref", "logging", "loguru", "warnings", "_py_warnings", "tqdm", "rich"),
    *("torch", "jax"),
}
# A worker returns what it has found under this key, among the outputs of its point.
_FINDING_KEY = "the finding of the watch"


class Stopped(BaseException):
    """Ends a traced call. It is no Exception, so that the user's `except Exception` lets it by."""


@dataclass
class Watch:
    """Runs calls under the profile function.

    Attributes:
        stops: Whether to raise `Stopped` before the first side effect, so that it does not happen.
        finding: Why the code must not be traced, if a reason has been found.
        harmless_code: By their ids, the functions whose calls need no second look.
    """

    stops: bool = False
    finding: Failure | None = None
    harmless_code: dict[int, CodeType] = field(default_factory=dict)

    def run(self, function: Callable, /, *args: Any, **kwargs: Any) -> Any:
        return _call_with_profile(self._on_event, function, args, kwargs)

    def _on_event(self, frame: FrameType, event: str, called: Any) -> None:
        """It runs at every call and return, so the common cases must pass quickly."""
        if event == "call":
            if id(frame.f_code) not in self.harmless_code:
                self._on_python_call(frame)
        elif event == "c_call":
            owner = called.__self__
            if type(owner) not in _HARMLESS_TYPES and id(owner) not in _HARMLESS_MODULE_IDS:
                effect = _effect_of_compiled_call(owner, called.__name__, frame)
                if effect:
                    self._note_effect(effect, frame)

    def _on_python_call(self, frame: FrameType) -> None:
        module = _module_of(frame)
        name = frame.f_code.co_name
        library = _MODEL_LIBRARIES.get(module.partition(".")[0])
        effect = _effect_by_name(module, name)
        if library:
            self._note_library(library, frame)
        elif _is_lock_of_the_problem(name, frame.f_back):
            self._note_effect(_TAKES_A_LOCK, frame)
        elif effect:
            self._note_effect(effect, frame)
        elif name != "acquire":  # Whether that is harmless depends on its caller.
            self.harmless_code[id(frame.f_code)] = frame.f_code

    def _note_library(self, library: str, frame: FrameType) -> None:
        # A scikit-learn scaler or Pipeline often stands in front of another library's model.
        blames_scikit_learn = self.finding is not None and self.finding.library == _SCIKIT_LEARN
        if self.finding is None or (blames_scikit_learn and library != _SCIKIT_LEARN):
            detail = f"{library} gives no gradients"
            only_predicts = self.finding is None or self.finding.only_predicts
            finding = Failure("black_box", detail, library=library, only_predicts=only_predicts)
            self._note(finding, frame)
        if self.finding and frame.f_code.co_name in _TRAINING_FUNCTIONS:
            self.finding = replace(self.finding, only_predicts=False)

    def _note_effect(self, effect: str, frame: FrameType) -> None:
        if self.finding:
            if self.finding.only_predicts and not any(map(_is_of_a_tool, _watched_frames(frame))):
                self.finding = replace(self.finding, only_predicts=False)
            return
        stack = [
            FrameSummary(each.f_code.co_filename, each.f_lineno, "", lookup_line=False)
            for each in _watched_frames(frame)
        ]
        where = place(innermost_user_frame(stack))
        detail = f"The problem {effect}{where} and is not safe to trace"
        self._note(Failure("simulator", detail), frame)

    def _note(self, finding: Failure, frame: FrameType) -> None:
        frames = _watched_frames(frame)
        if any(map(_excuses_all_within, frames)) or any(map(handles_a_signal, frames)):
            return
        self.finding = finding
        if self.stops:
            raise Stopped


def _call_with_profile(profile: Any, function: Callable, args: tuple, kwargs: dict) -> Any:
    """Call the function under this profile function, and put the user's own back afterwards."""
    previous: Any = sys.getprofile()
    try:
        sys.setprofile(profile)
        return function(*args, **kwargs)
    finally:
        if previous is None or callable(previous):
            sys.setprofile(previous)
        else:  # On Python 3.11, this is cProfile's object.
            sys.setprofile(None)
            previous.enable()


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _watched_frames(frame: FrameType | None) -> list[FrameType]:
    """The frames from the watched call to this one, outermost first."""
    frames = []
    while frame and frame.f_code is not _call_with_profile.__code__:
        frames.append(frame)
        frame = frame.f_back
    return frames[::-1]


@lru_cache(maxsize=CODE_CACHE_SIZE)
def _effect_by_name(module: str, name: str) -> str | None:
    package = module.partition(".")[0]
    return _EFFECTS.get(f"{module}.{name}") or _EFFECTS.get(module) or _EFFECTS.get(package)


def _effect_of_compiled_call(owner: Any, name: str, caller: FrameType) -> str | None:
    """`owner` is the module of a compiled function, or the object of a compiled method."""
    if type(owner) is ModuleType:
        module = "os" if owner.__name__ in _MODULES_BEHIND_OS else owner.__name__
        return _effect_by_name(module, name)
    if issubclass(type(owner), _FILE_TYPES):
        return _WRITES_FILES if _is_open_for_writing(owner) else None
    if _is_lock_of_the_problem(name, caller):
        return _TAKES_A_LOCK
    for kind in type(owner).__mro__:  # The user's class may derive from a connection or a socket.
        effect = _effect_by_name(kind.__module__, name)
        if effect:
            return effect
    return None


def _is_lock_of_the_problem(name: str, caller: Any) -> bool:
    """The locks of tools do not count. Nor does `with lock:`, which an error releases."""
    if name != "acquire":
        return False
    return is_problem_code(caller.f_globals.get("__name__"), caller.f_code.co_filename)


def _is_open_for_writing(file: Any) -> bool:
    """Standard output and standard error do not count, since printing is harmless."""
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__
    if any(file is stream or file is getattr(stream, "buffer", None) for stream in streams):
        return False
    return not file.closed and file.writable()


def _is_of_a_tool(frame: FrameType) -> bool:
    """A model's library has threads and locks of its own, which say nothing of a simulator."""
    return _module_of(frame).partition(".")[0] in _MODEL_LIBRARIES or _excuses_all_within(frame)


def _excuses_all_within(frame: FrameType) -> bool:
    """Whether all that happens within this frame is safe in a trace, or is skipped by one."""
    code = frame.f_code
    if _module_of(frame).partition(".")[0] in _HARMLESS_PACKAGES or code.co_name == "__del__":
        return True
    # A trace calls `do`, and so skips the callback that pymoo's `evaluate` calls after it.
    if frame.f_back and frame.f_back.f_code is Problem.evaluate.__code__:
        return code.co_name != "do"
    # A notebook's standard output is a Python object, which sends its text through a socket.
    printing_methods = [
        getattr(stream, name, None)
        for stream in (sys.stdout, sys.stderr)
        for name in ("write", "flush")
    ]
    return any(code is getattr(method, "__code__", None) for method in printing_methods)


def watched_evaluation(caller: Caller, X: Floats, keys: list[str], watch: Watch) -> dict[str, Any]:
    """`caller.evaluate`, watched in whichever thread or process the problem's runner chooses."""
    problem: Any = SparseAware(caller.problem)
    own_runner = problem.elementwise_runner

    def watching_runner(evaluate: Callable, points: Any) -> list[dict]:
        # The runner itself is not watched, since its queues and sockets are not the problem's.
        outs = list(_call_with_profile(None, own_runner, (_WatchedPoint(evaluate), points), {}))
        for out in outs:
            watch.finding = out.pop(_FINDING_KEY, None) or watch.finding
        return outs

    problem.elementwise_runner = watching_runner
    return watch.run(problem.evaluate, caller.variables.decode(X), keys, **caller.kwargs)


@dataclass
class _WatchedPoint:
    """Evaluates one point under a watch of its own. Unlike a closure, it can go to a process."""

    evaluate: Callable

    def __call__(self, x: Any) -> Any:
        watch = Watch()
        out = watch.run(self.evaluate, x)
        return out | {_FINDING_KEY: watch.finding} if isinstance(out, dict) else out
