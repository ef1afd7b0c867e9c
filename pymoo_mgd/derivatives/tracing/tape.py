"""The record of one trace: its steps, their cost, and the first thing that went wrong."""

import sys
import weakref
from dataclasses import dataclass, field
from itertools import count
from math import inf
from typing import Any

import numpy as np

from ..failures import Failure
from ..watch import Stopped
from .culprit import Stop, library_behind, models_stop
from .internals import (
    TAPES,
    level_of,
    new_input,
    node_of,
    sever,
)
from .plain_updates import PlainUpdate

_NUMBERS = count(2)
_BYTES_A_STEP = 1000  # Python's own objects
_TOO_SLOW = "it would go number by number, far slower than differences"
_TOO_LARGE = "its steps would take far more memory than differences"
_SHARED_DATA = "it updates in place the data that a sparse matrix shares, which needs copy=True"
SECOND_NAME = "it updates in place a plain array that has a second name"


@dataclass(slots=True)
class Sharers:
    """The first value that showed a memory, its step, and weak references to all that show it."""

    value: Any
    node: Any
    boxes: list[weakref.ref]


@dataclass
class Tape:
    """Open while it is in `TAPES`. Once it has a `failure`, the code goes on with plain numbers.

    Attributes:
        tolerated: The causes of failure that are ignored.
        level: Tells its boxes from others. It is negative, below the levels that autograd hands
            out, so that the traced code can use autograd itself.
        boxes: Weak references to them.
        nodes: The steps, in order.
        sharers, written: By the id of the array that owns the memory.
        updated: The latest update of a plain array, until it is settled.
        matrix_inputs: The traced values that went into sparse matrices: for each, the count of
            entries up to its last, its step and its shape.
        shared_with_matrices: By its id, the memory that a sparse matrix has in common with another
            matrix or with an array, and the numbers that a traced array had in it.
        room: The steps that it can hold for sure. Beyond them it checks its limits.
        lent: Weak references to the `Borrowed` things. They have no finaliser, since Python would
            ignore the exit of a signal's handler that ran within one.
        excused: Whether a failure is only a warning, even if tracing was asked for by name.
        is_finished: Whether the traced call has returned.
    """

    most_steps: float = inf
    most_bytes: float = inf
    tolerated: tuple[str, ...] = ()
    level: float = field(default_factory=lambda: -1 / next(_NUMBERS))
    boxes: list[weakref.ref] = field(default_factory=list)
    nodes: list[Any] = field(default_factory=list)
    sharers: dict[int, Sharers] = field(default_factory=dict)
    written: dict[int, Any] = field(default_factory=dict)
    updated: PlainUpdate | None = None
    complex_nodes: set[Any] = field(default_factory=set)
    matrix_inputs: list[tuple[int, Any, tuple]] = field(default_factory=list)
    shared_with_matrices: dict[int, tuple] = field(default_factory=dict)
    array_bytes: int = 0
    room: float = 0
    lent: list[weakref.ref] = field(default_factory=list)
    has_object_arrays: bool = False
    has_converted_arrays: bool = False
    excused: bool = False
    is_finished: bool = False
    failure: Failure | None = None

    @property
    def n_bytes(self) -> int:
        return self.array_bytes + _BYTES_A_STEP * len(self.nodes)

    @property
    def is_kept(self) -> bool:
        """Whether any of its boxes or borrowed things is still in use."""
        return bool(alive(self.lent) or alive(self.boxes))

    def input(self, value: Any) -> Any:
        return new_input(value, self.level)

    def record(self, box: Any, value: Any, node: Any) -> None:
        if self.updated:
            self.settle_update()
        n_bytes, reference = 0, weakref.ref(box)
        if type(value) is np.ndarray:
            memory = value if value.base is None else value.base
            if id(memory) not in self.sharers:
                self.sharers[id(memory)], n_bytes = Sharers(value, node, []), value.nbytes
            self.sharers[id(memory)].boxes.append(reference)
            if value.dtype.kind == "c":
                self.complex_nodes.add(node)
        elif isinstance(value, complex | np.complexfloating):
            self.complex_nodes.add(node)
        self.boxes.append(reference)
        self.add_step(node, n_bytes)

    def add_step(self, node: Any, n_bytes: int) -> None:
        self.nodes.append(node)
        self.array_bytes += n_bytes
        self.room -= n_bytes / _BYTES_A_STEP
        if len(self.nodes) > self.room:
            self.check_limits()

    def check_limits(self) -> None:
        is_slow = len(self.nodes) > self.most_steps
        if is_slow or self.n_bytes > self.most_bytes:
            self.fail("slow", _TOO_SLOW if is_slow else _TOO_LARGE, excused=not is_slow)
            self.forget()
            if self.has_object_arrays and not self.is_finished:
                raise Stopped  # they cannot turn plain, so the rest of the call would be as slow
        self.room = min(self.most_steps, (self.most_bytes - self.array_bytes) / _BYTES_A_STEP)

    def has_room_for(self, n_steps: int) -> bool:
        """If it has not, that is its failure."""
        if len(self.nodes) + n_steps > self.most_steps:
            self.fail("slow", _TOO_SLOW)
        return self.failure is None

    def note_shared(self, memory: Any) -> None:
        numbers = memory.tobytes() if id(memory) in self.sharers else None
        self.shared_with_matrices.setdefault(id(memory), (memory, numbers))

    def refuse_moved_entries(self) -> None:
        """Many of SciPy's functions sort a matrix in place, and with it an array that it shares."""
        for memory, numbers in self.shared_with_matrices.values():
            if numbers is not None and numbers != memory.tobytes():
                self.refuse_if_shared(memory)

    def refuse_if_shared(self, memory: Any) -> None:
        """A write into such memory would change one of its holders behind the trace."""
        if id(memory) in self.shared_with_matrices:
            self.fail("sparse", _SHARED_DATA)

    def settle_update(self) -> None:
        update, self.updated = self.updated, None
        if update and not update.was_only_name:
            update.rejoin()
            self._fail("shared", SECOND_NAME, True, Stop(update.frame, update.line, 0), "")

    def forget(self) -> None:
        """Let go of every step."""
        self.settle_update()
        sever(self.nodes)
        self.boxes = [box for box in self.boxes if box() is not None]
        sever(map(node_of, alive(self.boxes)))
        self.nodes, self.sharers, self.written, self.complex_nodes = [], {}, {}, set()
        self.matrix_inputs, self.shared_with_matrices, self.array_bytes = [], {}, 0

    def fail(
        self, cause: str, what: str, *, excused: bool = False, error: BaseException | None = None
    ) -> None:
        """Note the first failure, at the model's innermost line of the stack or of a traceback."""
        if self.failure is not None or cause in self.tolerated:
            return
        stops = _stops_of(error) if error else _stops_of_the_trace()
        model, library = models_stop(stops), ""
        is_models_own = model is not None and model is stops[-1] and model.has_raised
        if is_models_own and not isinstance(error, AssertionError):
            cause = "own_error"
        elif cause in ("conversion", "error", "rejected"):
            library = library_behind(stops, model)
        if library == "pandas":  # its own message would blame the user's code
            what = "pandas needs plain numbers there"
        self._fail(cause, what, excused, model, library)

    def _fail(self, cause: str, what: str, excused: bool, at: Stop | None, library: str) -> None:
        place = f" at {at.frame.f_code.co_filename}, line {at.line}" if at else ""
        detail = f"Autograd cannot trace this problem{place}: {what}."
        failure = Failure(cause, detail, excused or self.excused, library=library)
        self.failure = self.failure or failure


class Borrowed:
    """Something other than a box that the user's code holds in the place of a `usual` thing."""

    def __init__(self, usual: Any, tape: Tape) -> None:
        self._usual, self._tape = usual, tape
        tape.lent.append(weakref.ref(self))


def original(thing: Any) -> Any:
    return thing._usual if issubclass(type(thing), Borrowed) else thing


def alive(references: list[weakref.ref]) -> list[Any]:
    return [box for reference in references if (box := reference()) is not None]


def tape_of(box: Any) -> Tape | None:
    """None for a box of the user's own call of autograd, and once the tape is closed."""
    tape = TAPES.get(level_of(box))
    if tape is not None and tape.updated:
        tape.settle_update()
    return tape


def _stops_of(error: BaseException) -> list[Stop]:
    stops, entry = [], error.__traceback__
    while entry:
        stops.append(Stop(entry.tb_frame, entry.tb_lineno, entry.tb_lasti))
        entry = entry.tb_next
    return stops


def _stops_of_the_trace() -> list[Stop]:
    stops: list[Stop] = []
    frame: Any = sys._getframe(2)
    while frame and frame.f_code.co_name != "_run_traced":
        stops.append(Stop(frame, frame.f_lineno, frame.f_lasti))
        frame = frame.f_back
    return stops[::-1]
