"""Where in the model a trace has failed, and in a call of which library."""

import dis
from types import FrameType, ModuleType
from typing import NamedTuple

from ...core.code_origin import is_models, is_users

_LIBRARIES = ("torch", "jax", "pandas", "scipy", "math")  # each has advice of its own


class Stop(NamedTuple):
    """A frame, with the line and the instruction at which it stood."""

    frame: FrameType
    line: int
    instruction: int

    @property
    def module(self) -> str:
        return self.frame.f_globals.get("__name__") or ""

    @property
    def has_raised(self) -> bool:
        return dis.opname[self.frame.f_code.co_code[self.instruction]] == "RAISE_VARARGS"


def models_stop(stops: list[Stop]) -> Stop | None:
    """The innermost of the user's, or else of an installed model's. They go outermost first."""
    users = [stop for stop in stops if is_users(stop.frame.f_code.co_filename)]
    installed = [stop for stop in stops if is_models(stop.module, None)]
    return next(reversed(users or installed), None)


def library_behind(stops: list[Stop], model: Stop | None) -> str:
    """The one whose code is running, or else a compiled one that the model's line uses."""
    modules = [stop.module for stop in stops]
    modules += [m for m in (_modules_used(model) if model else ()) if not m.startswith("scipy")]
    if any(module.startswith("scipy.sparse") for module in modules):
        return "sparse"
    packages = {module.partition(".")[0] for module in modules}
    return next((name for name in _LIBRARIES if name in packages), "")


def _modules_used(stop: Stop) -> list[str]:
    """Those of the modules and functions that this line loads by name."""
    frame, code = stop.frame, stop.frame.f_code
    spans = [range(start, end) for start, end, line in code.co_lines() if line == stop.line]
    steps = [s for s in dis.get_instructions(code) if any(s.offset in span for span in spans)]
    things = [frame.f_globals.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    return [
        thing.__name__ if isinstance(thing, ModuleType) else str(getattr(thing, "__module__", ""))
        for thing in things
    ]
