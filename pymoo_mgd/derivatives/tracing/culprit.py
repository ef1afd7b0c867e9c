"""Finds the line of the problem's code at which a trace has failed, and the library to blame."""

import dis
import sys
from types import FrameType, ModuleType
from typing import NamedTuple

from ...core.code_origin import is_problem_code, is_user_file
from ..failures import Failure

# `failures.py` has advice for each of these. If several are involved, the first is blamed.
_LIBRARIES = ("torch", "jax", "pandas", "scipy", "math")
_CAUSES_IN_LIBRARIES = ("conversion", "error", "rejected")
# The method of `Tracer` that calls the problem. Frames outside it are not the problem's.
_CALLER_OF_THE_PROBLEM = "_evaluate_and_differentiate"
_LONGEST_MESSAGE = 200  # characters of an error's message, which may print a whole array


class Location(NamedTuple):
    """A frame, with the line and the bytecode offset at which it stood."""

    frame: FrameType
    line: int
    offset: int = 0

    @property
    def module(self) -> str:
        return self.frame.f_globals.get("__name__") or ""

    @property
    def is_raise_statement(self) -> bool:
        return dis.opname[self.frame.f_code.co_code[self.offset]] == "RAISE_VARARGS"


def summary_of(error: BaseException) -> str:
    name, message = type(error).__name__, str(error)[:_LONGEST_MESSAGE]
    return f"{name}: {message}" if message else name


def failure_at(
    location: Location | None, cause: str, reason: str, *, excused: bool, library: str = ""
) -> Failure:
    place = f" at {location.frame.f_code.co_filename}, line {location.line}" if location else ""
    detail = f"Autograd cannot trace this problem{place}: {reason}."
    return Failure(cause, detail, excused, library=library)


def locate_failure(
    cause: str, reason: str, error: BaseException | None, *, excused: bool
) -> Failure:
    """The failure at the problem's innermost line, in the error's traceback or on the stack."""
    stack = _traceback_of(error) if error else _current_stack()
    location = _innermost_in_problem(stack)
    is_raised_by_problem = (
        location is not None and location is stack[-1] and location.is_raise_statement
    )
    library = ""
    # A failed assertion usually tests the type of x, and so is no error of the problem's own.
    if is_raised_by_problem and not isinstance(error, AssertionError):
        cause = "own_error"
    elif cause in _CAUSES_IN_LIBRARIES:
        library = _library_to_blame(stack, location)
    if library == "pandas":  # Its own message would blame the user's code.
        reason = "pandas needs plain numbers there"
    return failure_at(location, cause, reason, excused=excused, library=library)


def _traceback_of(error: BaseException) -> list[Location]:
    """Outermost first."""
    stack = []
    entry = error.__traceback__
    while entry:
        stack.append(Location(entry.tb_frame, entry.tb_lineno, entry.tb_lasti))
        entry = entry.tb_next
    return stack


def _current_stack() -> list[Location]:
    """The frames within the traced call, outermost first."""
    stack = []
    # This frame and that of `locate_failure` are left out. Each would refer to itself through the
    # list, and that cycle would keep the traced values of all the frames alive.
    frame: FrameType | None = sys._getframe(2)
    while frame and frame.f_code.co_name != _CALLER_OF_THE_PROBLEM:
        stack.append(Location(frame, frame.f_lineno, frame.f_lasti))
        frame = frame.f_back
    return stack[::-1]


def _innermost_in_problem(stack: list[Location]) -> Location | None:
    """The user's own code is preferred to that of an installed problem."""
    own = [each for each in stack if is_user_file(each.frame.f_code.co_filename)]
    installed = [each for each in stack if is_problem_code(each.module, None)]
    candidates = own or installed
    return candidates[-1] if candidates else None


def _library_to_blame(stack: list[Location], location: Location | None) -> str:
    """A library that is on the stack, or a compiled one that the problem's line uses."""
    modules = [each.module for each in stack]
    if location:
        # SciPy is blamed only when it is running, since its ufuncs can be traced.
        modules += [name for name in _modules_named_at(location) if not name.startswith("scipy")]
    if any(module.startswith("scipy.sparse") for module in modules):
        return "sparse"
    packages = {module.partition(".")[0] for module in modules}
    return next((name for name in _LIBRARIES if name in packages), "")


def _modules_named_at(location: Location) -> list[str]:
    """The modules that this line loads by a global name, or whose functions it loads so."""
    code = location.frame.f_code
    spans = [range(start, end) for start, end, line in code.co_lines() if line == location.line]
    modules = []
    for instruction in dis.get_instructions(code):
        is_on_line = any(instruction.offset in span for span in spans)
        if is_on_line and instruction.opname == "LOAD_GLOBAL":
            loaded = location.frame.f_globals.get(instruction.argval)
            if isinstance(loaded, ModuleType):
                modules.append(loaded.__name__)
            else:
                modules.append(str(getattr(loaded, "__module__", "")))
    return modules
