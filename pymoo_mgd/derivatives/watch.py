"""Watches one call of the user's code for reasons never to trace it.

A trace may end in an error at any line. That does no harm to arithmetic, but it would leave a
simulator's folder behind, or its lock held. And a fitted model's library takes no traced values.
The watch is a profile function, which sees every call in its own thread and leaves nothing behind.
"""

import builtins
import io
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from traceback import FrameSummary
from types import CodeType, FrameType, ModuleType
from typing import Any

from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.code_origin import handles_a_signal, is_models, place, users_line
from ..core.model import Model
from ..core.sparse_outputs import SparseAware
from .failures import Failure

_SKLEARN = "scikit-learn"
_LIBRARIES = {
    "sklearn": _SKLEARN,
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
_FILES, _LOCK = "writes files", "takes a lock"
_PROCESS, _WORKERS = "runs another program", "hands work to a queue or to workers"
_DATABASE, _SOCKET, _STATE = "uses a database", "uses a socket", "changes the state of the process"
# What a call means, by the name of its package, of its module, or of the function in its module.
_EFFECTS = {
    name: effect
    for effect, names in {
        _FILES: "tempfile shutil mmap h5py netCDF4 _pickle.dump numpy.tofile "
        "_csv.writerow _csv.writerows os.open os.write "
        "os.mkdir os.rmdir os.remove os.unlink os.rename os.replace os.link os.symlink",
        _PROCESS: "subprocess win32com os.system os.fork os.posix_spawn os.posix_spawnp os.kill",
        _WORKERS: "queue _queue asyncio concurrent multiprocessing.pool multiprocessing.queues "
        "multiprocessing.connection threading.start",
        _LOCK: "fcntl _multiprocessing threading.acquire",
        _DATABASE: "sqlite3 _sqlite3 dbm shelve sqlalchemy psycopg psycopg2 pyodbc duckdb _duckdb",
        _SOCKET: "socket _socket _ssl zmq",
        _STATE: "os.chdir os.fchdir os.putenv os.dup2 "
        "_signal.signal _signal.alarm _signal.setitimer",
    }.items()
    for name in names.split()
}
_FILE_TYPES = io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, io.FileIO
# Nearly all calls of compiled code are of these.
_INNOCENT_TYPES = {list, dict, set, str, type}
_INNOCENT_MODULES = {id(builtins), id(math)}
_SYSTEM_MODULES = {"posix": "os", "nt": "os"}
# These finish what they begin, whatever they are given. PyTorch and JAX have advice of their own.
_HARMLESS = {
    *("importlib", "weakref", "logging", "loguru", "warnings", "_py_warnings", "tqdm", "rich"),
    *("torch", "jax"),
}
_FINDING = "the finding of the watch"  # its key in the outputs that a worker returns


class Stopped(BaseException):
    """Ends a traced call. It is no Exception, so that the user's `except Exception` lets it by."""


@dataclass
class Watch:
    """Runs calls under the profile function.

    Attributes:
        stops: Whether to raise `Stopped` before the first effect, so that it does not happen.
        finding: Why the code must not be traced.
        innocent: By their ids, the functions whose call tells nothing.
    """

    stops: bool = False
    finding: Failure | None = None
    innocent: dict[int, CodeType] = field(default_factory=dict)

    def run(self, function: Callable, /, *args: Any, **kwargs: Any) -> Any:
        return _with_profile(self._see, function, args, kwargs)

    def _see(self, frame: FrameType, event: str, called: Any) -> None:
        """It runs at every call and return, so what it has seen before must pass quickly."""
        if event == "call":
            if id(frame.f_code) not in self.innocent:
                self._see_python(frame)
        elif event == "c_call":
            owner = called.__self__
            is_innocent = type(owner) in _INNOCENT_TYPES or id(owner) in _INNOCENT_MODULES
            if not is_innocent and (effect := _compiled_effect(owner, called.__name__, frame)):
                self._note_effect(effect, frame)

    def _see_python(self, frame: FrameType) -> None:
        module, name = str(frame.f_globals.get("__name__")), frame.f_code.co_name
        if library := _LIBRARIES.get(module.partition(".")[0]):
            self._note_library(library, frame)
        elif effect := _LOCK if _acquires(name, frame.f_back) else _effect_by_name(module, name):
            self._note_effect(effect, frame)
        elif name != "acquire":
            self.innocent[id(frame.f_code)] = frame.f_code

    def _note_library(self, library: str, frame: FrameType) -> None:
        # A scikit-learn scaler or Pipeline often stands in front of another library's model.
        if self.finding is None or (self.finding.library == _SKLEARN and library != _SKLEARN):
            detail = f"{library} gives no gradients"
            self._note(Failure("black_box", detail, library=library), frame)

    def _note_effect(self, effect: str, frame: FrameType) -> None:
        if self.finding:
            return
        lines = (
            FrameSummary(each.f_code.co_filename, each.f_lineno, "", lookup_line=False)
            for each in _frames_of_the_call(frame)
        )
        detail = f"The problem {effect}{place(users_line(lines))} and is not safe to trace"
        self._note(Failure("simulator", detail), frame)

    def _note(self, finding: Failure, frame: FrameType) -> None:
        frames = _frames_of_the_call(frame)
        if not (any(map(_is_harmless, frames)) or any(map(handles_a_signal, frames))):
            self.finding = finding
            if self.stops:
                raise Stopped


def _with_profile(profile: Any, function: Callable, args: tuple, kwargs: dict) -> Any:
    previous: Any = sys.getprofile()
    try:
        sys.setprofile(profile)
        return function(*args, **kwargs)
    finally:
        if previous is None or callable(previous):
            sys.setprofile(previous)
        else:  # cProfile's object, on Python 3.11
            sys.setprofile(None)
            previous.enable()


def _compiled_effect(owner: Any, name: str, caller: FrameType) -> str | None:
    if type(owner) is ModuleType:
        return _effect_by_name(_SYSTEM_MODULES.get(owner.__name__, owner.__name__), name)
    if issubclass(type(owner), _FILE_TYPES):
        return _FILES if _is_open_for_writing(owner) else None
    if _acquires(name, caller):
        return _LOCK
    # A class of the user's may derive from a connection or a socket.
    effects = (_effect_by_name(kind.__module__, name) for kind in type(owner).__mro__)
    return next(filter(None, effects), None)


def _acquires(name: str, caller: Any) -> bool:
    """The tools' own locks do not count. Nor does `with lock:`, which an error releases."""
    return name == "acquire" and is_models(
        caller.f_globals.get("__name__"), caller.f_code.co_filename
    )


@lru_cache(maxsize=4096)
def _effect_by_name(module: str, name: str) -> str | None:
    package = module.partition(".")[0]
    return _EFFECTS.get(f"{module}.{name}") or _EFFECTS.get(module) or _EFFECTS.get(package)


def _is_open_for_writing(file: Any) -> bool:
    """Other than for printing, which is harmless."""
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__
    if any(file is stream or file is getattr(stream, "buffer", None) for stream in streams):
        return False
    return not file.closed and file.writable()


def _frames_of_the_call(frame: FrameType | None) -> list[FrameType]:
    """Those within the watch, outermost first."""
    frames = []
    while frame and frame.f_code is not _with_profile.__code__:
        frames.append(frame)
        frame = frame.f_back
    return frames[::-1]


def _is_harmless(frame: FrameType) -> bool:
    """Whether all that happens within this frame may happen in a trace too, or never does."""
    code, package = frame.f_code, str(frame.f_globals.get("__name__")).partition(".")[0]
    if package in _HARMLESS or code.co_name == "__del__":
        return True
    # A trace calls `do`, and so skips the callback that pymoo's `evaluate` calls after it.
    if frame.f_back and frame.f_back.f_code is Problem.evaluate.__code__:
        return code.co_name != "do"
    # A notebook's standard output is a Python object, which sends its text through a socket.
    streams = sys.stdout, sys.stderr
    methods = (getattr(stream, name, None) for stream in streams for name in ("write", "flush"))
    return any(code is getattr(method, "__code__", None) for method in methods)


def watched_evaluation(model: Model, X: Floats, keys: list[str], watch: Watch) -> dict[str, Any]:
    """`model.evaluate`, watched in whichever thread or process the problem's runner chooses."""
    problem: Any = SparseAware(model.problem)
    usual_runner = problem.elementwise_runner

    def runner(evaluate: Callable, points: Any) -> list[dict]:
        # The runner's own queues and sockets are not the problem's.
        outs = list(_with_profile(None, usual_runner, (_WatchedPoint(evaluate), points), {}))
        for out in outs:
            watch.finding = out.pop(_FINDING, None) or watch.finding
        return outs

    problem.elementwise_runner = runner
    return watch.run(problem.evaluate, model.variables.decode(X), keys, **model.kwargs)


@dataclass
class _WatchedPoint:
    evaluate: Callable

    def __call__(self, x: Any) -> Any:
        watch = Watch()
        out = watch.run(self.evaluate, x)
        return out | {_FINDING: watch.finding} if isinstance(out, dict) else out
