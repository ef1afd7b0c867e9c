"""The record of one trace: its steps, their cost, and the first thing that went wrong."""

import sys
import weakref
from dataclasses import dataclass, field
from itertools import count
from math import inf
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from ..failures import Failure
from ..watch import Stopped
from .culprit import Location, failure_at, locate_failure
from .internals import OPEN_TAPES, level_of, new_input, node_of, rebind, sever

_TAPE_NUMBERS = count(2)
_BYTES_PER_STEP = 1000  # Python's objects for a step take about this much, beside its arrays.

_TOO_SLOW = "it would go number by number, far slower than finite differences"
_TOO_LARGE = "its steps would take far more memory than finite differences"
_SHARED_DATA = "it updates in place the data that a sparse matrix shares, which needs copy=True"
SECOND_NAME = "it updates in place a plain array that has a second name"


def base_of(array: Any) -> Any:
    """The array that owns the memory of this one."""
    return array if getattr(array, "base", None) is None else array.base


def address_of(array: Any) -> int:
    return array.__array_interface__["data"][0]


def alive(references: list[weakref.ref]) -> list[Any]:
    """The objects of these references that still exist."""
    return [target for reference in references if (target := reference()) is not None]


@dataclass(slots=True)
class Views:
    """The traced arrays that share one block of memory.

    Attributes:
        first_array, first_node: The first of them and its step. The others were made from it.
        references: Weak references to all of them.
    """

    first_array: Any
    first_node: Any
    references: list[weakref.ref]


class SparseInput(NamedTuple):
    """A traced value that went into a sparse matrix.

    The entries of all such values are numbered in one sequence. Its own are `start` to `stop` - 1.
    """

    start: int
    stop: int
    node: Any
    shape: tuple[int, ...]


class PlainUpdate:
    """A statement such as `array += traced`, where the array is a plain one.

    Python binds the name to the traced value that the update returns. A second name for the array
    would stay behind with plain numbers, and lose their derivatives. So the trace may go on only if
    that very statement frees the array, which a weak reference shows.

    Attributes:
        result: The traced value, which holds the same new numbers as the array. None if the array
            is the data of a sparse matrix.
        statement: Where the update stands.
        was_only_name: Whether the statement has freed the array.
    """

    def __init__(self, array: Any, result: Any, frame: FrameType) -> None:
        base = base_of(array)
        self.result = result
        self.statement: Location | None = Location(frame, frame.f_lineno)
        self.was_only_name = False
        self._offset = address_of(array) - address_of(base)
        self._strides = array.strides
        self._array = weakref.ref(array)
        self._base = weakref.ref(base, self._note_freed)

    @staticmethod
    def is_observable(array: Any) -> bool:
        """Whether the memory belongs to an array, and so is freed together with it."""
        base = base_of(array)
        return type(base) is np.ndarray and base.flags.owndata

    def share_memory(self) -> None:
        """Let the result use the array's own memory, so that every name sees later writes."""
        if self.result is None:
            return
        array = self._array()
        base = self._base()
        if array is None and base is not None:  # The array was a temporary view, as in a[1:] += x.
            memory = base.ravel(order="K")
            shape, dtype = self.result.shape, self.result.dtype
            array = np.ndarray(shape, dtype, memory, self._offset, self._strides)
        if array is not None:
            rebind(self.result, array, node_of(self.result))

    def _note_freed(self, reference: Any) -> None:
        running = sys._getframe(1)
        if self.statement == Location(running, running.f_lineno):
            self.was_only_name = True
            # These would keep traced values alive, as if the problem had stored them.
            self.result = None
            self.statement = None


@dataclass
class Tape:
    """The steps of one traced call. It records while it is in `OPEN_TAPES`.

    Once it has a `failure`, the problem's code goes on with plain numbers.

    Attributes:
        max_steps, max_bytes: The limits beyond which it fails as too slow.
        ignored_causes: Causes of failure that do not end this trace.
        level: Tells its traced values from others. It is negative, below the levels that autograd
            hands out, so that the problem can use autograd itself. A later tape has a higher one.
        nodes: The steps, in order.
        complex_nodes: Those whose results are complex.
        traced_values, proxies: Weak references to all that it has handed to the problem. They have
            no callbacks, since Python would ignore an exit that a signal handler raised within one.
        views: The traced arrays, by the id of the array that owns their memory.
        buffers: By the same ids, the `in_place.Buffer` of each array that has been written into.
        pending_update: The latest update of a plain array, until the next operation resolves it.
        sparse_inputs: The traced values that went into sparse matrices.
        sparse_shared: By its id, memory that a sparse matrix shares with another matrix or an
            array. With it goes a copy of its bytes, if a traced array uses it.
        array_bytes: The size of the arrays that the steps keep.
        safe_steps: A number of steps that is within both limits, so that most steps need no check.
        has_object_arrays: Whether a traced array has been split into an array of traced numbers.
        has_converted_arrays: Whether the problem has passed a traced value to `np.asarray` or the
            like, and so believes that it holds an array.
        excused: Whether a failure is only a warning, even under `jacobian="autograd"`.
        is_finished: Whether the problem has returned.
        recording: A `replay.Recording`, for as long as it holds all that the problem has done.
    """

    max_steps: float = inf
    max_bytes: float = inf
    ignored_causes: tuple[str, ...] = ()
    level: float = field(default_factory=lambda: -1 / next(_TAPE_NUMBERS))
    nodes: list[Any] = field(default_factory=list)
    complex_nodes: set[Any] = field(default_factory=set)
    traced_values: list[weakref.ref] = field(default_factory=list)
    proxies: list[weakref.ref] = field(default_factory=list)
    views: dict[int, Views] = field(default_factory=dict)
    buffers: dict[int, Any] = field(default_factory=dict)
    pending_update: PlainUpdate | None = None
    sparse_inputs: list[SparseInput] = field(default_factory=list)
    sparse_shared: dict[int, tuple[Any, bytes | None]] = field(default_factory=dict)
    array_bytes: int = 0
    safe_steps: float = 0
    has_object_arrays: bool = False
    has_converted_arrays: bool = False
    excused: bool = False
    is_finished: bool = False
    failure: Failure | None = None
    recording: Any = None

    @property
    def n_bytes(self) -> int:
        return self.array_bytes + _BYTES_PER_STEP * len(self.nodes)

    @property
    def is_recording(self) -> bool:
        return self.level in OPEN_TAPES and self.failure is None

    @property
    def has_live_values(self) -> bool:
        """Whether anything still refers to one of its traced values or proxies."""
        return bool(alive(self.proxies) or alive(self.traced_values))

    def new_input(self, value: Any) -> Any:
        self.recording = None  # It knows of one input only, and begins after that.
        return new_input(value, self.level)

    def record(self, traced: Any, value: Any, node: Any) -> None:
        """Add a new traced value, which holds `value`, and the step that made it."""
        if self.pending_update:
            self.resolve_pending_update()
        reference = weakref.ref(traced)
        n_bytes = 0
        if type(value) is np.ndarray:
            key = id(value if value.base is None else value.base)
            if key not in self.views:
                self.views[key] = Views(value, node, [])
                n_bytes = value.nbytes
            self.views[key].references.append(reference)
            if value.dtype.kind == "c":
                self.complex_nodes.add(node)
        elif isinstance(value, complex | np.complexfloating):
            self.complex_nodes.add(node)
        self.traced_values.append(reference)
        self.add_step(node, n_bytes)

    def add_step(self, node: Any, n_bytes: int) -> None:
        self.nodes.append(node)
        self.array_bytes += n_bytes
        self.safe_steps -= n_bytes / _BYTES_PER_STEP
        if len(self.nodes) > self.safe_steps:
            self.check_limits()

    def check_limits(self) -> None:
        """Fail if the trace has too many steps or takes too much memory."""
        is_too_slow = len(self.nodes) > self.max_steps
        if is_too_slow or self.n_bytes > self.max_bytes:
            self.fail("slow", _TOO_SLOW if is_too_slow else _TOO_LARGE, excused=not is_too_slow)
            self.forget_steps()
            if self.has_object_arrays and not self.is_finished:
                raise Stopped  # Their entries stay traced, so the rest would be just as slow.
        free_bytes = self.max_bytes - self.array_bytes
        self.safe_steps = min(self.max_steps, free_bytes / _BYTES_PER_STEP)

    def require_room_for(self, n_steps: int) -> None:
        """Fail at once if so many more steps would pass the limit."""
        if len(self.nodes) + n_steps > self.max_steps:
            self.fail("slow", _TOO_SLOW)

    def note_shared_with_sparse(self, memory: Any) -> None:
        content = memory.tobytes() if id(memory) in self.views else None
        self.sparse_shared.setdefault(id(memory), (memory, content))

    def fail_if_shared_with_sparse(self, memory: Any) -> None:
        """Call it before a write, which would change the memory's other user unrecorded."""
        if id(memory) in self.sparse_shared:
            self.fail("sparse", _SHARED_DATA)

    def fail_if_sparse_data_moved(self) -> None:
        """Many of SciPy's functions sort a matrix in place, and with it an array that it shares."""
        for memory, content in self.sparse_shared.values():
            if content is not None and content != memory.tobytes():
                self.fail("sparse", _SHARED_DATA)

    def resolve_pending_update(self) -> None:
        """Fail if the plain array that was last updated in place has outlived that statement."""
        update = self.pending_update
        self.pending_update = None
        if update is None or update.was_only_name:
            return
        update.share_memory()
        if self.failure is None:
            self.failure = failure_at(update.statement, "shared", SECOND_NAME, excused=True)

    def forget_steps(self) -> None:
        """Free all steps. Afterwards a traced value is alive only if the problem holds it."""
        self.resolve_pending_update()
        sever(self.nodes)
        self.traced_values = [each for each in self.traced_values if each() is not None]
        sever(map(node_of, alive(self.traced_values)))
        self.nodes = []
        self.complex_nodes = set()
        self.views = {}
        self.buffers = {}
        self.sparse_inputs = []
        self.sparse_shared = {}
        self.array_bytes = 0

    def fail(
        self, cause: str, reason: str, *, excused: bool = False, error: BaseException | None = None
    ) -> None:
        """Record a failure at the problem's current line, or at that of `error`. The first stays.

        `cause` is one of those of `Failure`, and `reason` is a clause for the user's warning.
        """
        if self.failure is None and cause not in self.ignored_causes:
            self.failure = locate_failure(cause, reason, error, excused=excused or self.excused)


def tape_of(traced: Any) -> Tape | None:
    """None if the value's trace is over, or if the problem's own call of autograd has made it."""
    tape = OPEN_TAPES.get(level_of(traced))
    if tape is not None and tape.pending_update:
        tape.resolve_pending_update()
    return tape


class Proxy:
    """What the problem holds during a trace in the place of a function, module or sparse matrix."""

    _original: Any
    _tape: Tape

    def __init__(self, original: Any, tape: Tape) -> None:
        # A subclass may pass the setting of attributes on to the original.
        vars(self).update(_original=original, _tape=tape)
        tape.proxies.append(weakref.ref(self))


def original_of(thing: Any) -> Any:
    """What a proxy stands for. Anything else is returned as it is."""
    # `isinstance` would read `__class__`, which a proxy may fake.
    return thing._original if issubclass(type(thing), Proxy) else thing


def reduce_to(thing: Any) -> tuple:
    """A result of `__reduce__` that unpickles as `thing`, without any import of this package."""
    return list.pop, ([thing],)
