"""Records a trace that consists of steps on scalars, and replays it at other points.

Every number of such a trace has a *slot* in one list. A step reads one or two slots and fills
another. A *guard* is a step whose result the problem has had as a plain value, as from `x[0] > 0`
or `int(x[0])`. Guards cut the steps into blocks, and the recordings of one problem form a tree of
those: a trace tree, as in a tracing compiler. A replay follows the branches that its point takes.

A replay equals a fresh trace to the last bit, since a recorded trace gets its Jacobian from a
replay too. So the tree is only a cache, and a run that is resumed without it goes the same way.

The blocks are interpreted. Compiling one to Python takes as long as a hundred replays of it, and
few branches are taken so often.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.variables import Variables
from .internals import OPEN_TAPES, TracedValue, level_of, peek, plain_value

# The values (rows,) and the Jacobian (rows, n) at one point.
Replayed = tuple[list[float], list[list[float]]]

# The list of numbers begins with these two derivatives, and goes on with the point.
_SIGNS = (1.0, -1.0)
_ONE, _MINUS_ONE, _FIRST_VARIABLE = range(3)
_MAX_SLOTS_KEPT = 300_000  # With their steps, they take up to 60 MB.
# Python's floats raise these, or turn complex, where NumPy's give NaN or infinity.
_NUMERICAL_ERRORS = (ArithmeticError, ValueError, TypeError)


@dataclass(slots=True)
class Block:
    """The steps from one guard to the next. The integers in its tuples are slots.

    Attributes:
        numbers: The slots that it adds to the list: its constants, and room for its results.
        steps: Each is (function, x, y, z, by_x, by_y), for z = function(x, y) with the derivatives
            by_x and by_y. y is None for z = function(x).
        derivatives: Each is (operand_rule, x, y, z, derivative), for one that must be computed.
        outputs: The slots of F, G and H. None if the block ends with a guard.
        successors: The next block, for each result of that guard.
    """

    numbers: list = field(default_factory=list)
    steps: list[tuple] = field(default_factory=list)
    derivatives: list[tuple] = field(default_factory=list)
    outputs: list[int] | None = None
    successors: dict[Any, "Block"] = field(default_factory=dict, compare=False)


class Recording:
    """The blocks of one trace. The tape drops it when numbers are read in any way that it lacks.

    A traced number has its slot in `_slots`, and a traced array an array of those of its entries.
    """

    def __init__(self, point: Any) -> None:
        self.level = level_of(point)
        self.first = self.last = Block()
        self.n_slots = _FIRST_VARIABLE + len(point)
        point._slots = np.arange(_FIRST_VARIABLE, self.n_slots).astype(object)

    def add_step(self, function: Callable, operand_rules: tuple, first: Any, second: Any) -> int:
        """Returns the slot of the result. Operands are traced or plain. `second` may be None."""
        x = first._slots if type(first) is TracedValue else self._new_slot(first)
        if second is None:
            y = None
        else:
            y = second._slots if type(second) is TracedValue else self._new_slot(second)
        z = self._new_slot(0.0)

        # Most derivatives are at hand, and that by a constant is never used.
        by_x = by_y = _ONE
        if function is operator.mul and y is not None:
            by_x, by_y = y, x
        elif function is operator.sub:
            by_y = _MINUS_ONE
        elif function is not operator.add and operand_rules:
            if type(first) is TracedValue:
                by_x = self._add_derivative(operand_rules[0], x, y, z)
            if type(second) is TracedValue:
                by_y = self._add_derivative(operand_rules[1], x, y, z)
        self.last.steps.append((function, x, y, z, by_x, by_y))
        return z

    def add_guard(self, function: Callable, first: Any, second: Any, result: Any) -> None:
        if isinstance(second, float) and math.isinf(second):
            return  # All numbers of a replay are finite, so each compares with infinity alike.
        self.add_step(function, (), first, second)
        successor = self.last.successors[result] = Block()
        self.last = successor

    def slots_of(self, thing: Any) -> Any:
        """The slots of traced and plain numbers, which may stand in lists and arrays."""
        if type(thing) is TracedValue and level_of(thing) == self.level:
            return thing._slots
        if isinstance(thing, list | tuple):
            return [self.slots_of(item) for item in thing]
        if isinstance(thing, np.ndarray) or np.ndim(thing):
            return self.slots_of(np.asarray(thing).tolist())
        return self._new_slot(thing)

    def finish(self, outputs: list[tuple[Any, int]], point: Floats) -> Replayed | None:
        """Take the problem's outputs with their sizes, and replay at the point of the trace."""
        try:
            slots = [np.reshape(self.slots_of(given), size) for given, size in outputs]
        except _NUMERICAL_ERRORS:  # A backward pass through the tape reports what is wrong.
            return None
        self.last.outputs = np.concatenate(slots).tolist()
        return replay(self.first, point)

    def _add_derivative(self, operand_rule: Callable, x: int, y: int | None, z: int) -> int:
        derivative = self._new_slot(0.0)
        self.last.derivatives.append((operand_rule, x, x if y is None else y, z, derivative))
        return derivative

    def _new_slot(self, number: Any) -> int:
        self.last.numbers.append(float(number))
        self.n_slots += 1
        return self.n_slots - 1


def convert(conversion: Callable, traced: Any) -> Any:
    """Apply `int` or the like. Its derivative is 0, so its plain result is no failure."""
    tape = OPEN_TAPES.get(level_of(traced))
    recording = tape and tape.recording
    result = conversion(plain_value(traced))  # That drops the recording, until it has the guard.
    if tape and recording and type(peek(traced)) is np.float64:
        recording.add_guard(conversion, traced, None, result)
        tape.recording = recording
    return result


def rearrange(traced: Any, call: Callable, function: Callable, entries: Any) -> Any:
    """`call()`, the traced version of a `function(entries)` that only moves or joins them.

    The call drops the recording. It goes on if the same function can move the entries' slots.
    """
    tape = OPEN_TAPES.get(level_of(traced))
    recording = tape and tape.recording
    result = call()
    if tape and recording and type(result) is TracedValue and result.dtype == float:
        result._slots = function(recording.slots_of(entries)).astype(int).astype(object)[()]
        tape.recording = recording
    return result


def replay(first: Block, point: Floats) -> Replayed | None:
    """None if the point takes a branch that is not recorded, or if any number is not finite.

    Call it with NumPy's warnings switched off.
    """
    numbers = [*_SIGNS, *point.tolist()]
    try:
        path = _run_steps(first, numbers)
        # Outside a function's domain `math` raises an error, and the problem may act on that.
        if path is None or not math.isfinite(sum(numbers)):
            return None
        J = _jacobian(path, numbers, len(point))
        if not math.isfinite(sum(map(sum, J))):
            return None
    except _NUMERICAL_ERRORS:
        return None
    return [numbers[slot] for slot in path[-1].outputs or ()], J


def _run_steps(first: Block, numbers: list) -> list[Block] | None:
    """Fill the slots of the results. Returns the blocks that have run, if they reach an end."""
    path = []
    block: Block | None = first
    while block is not None:
        path.append(block)
        numbers += block.numbers
        for function, x, y, z, _, _ in block.steps:
            if y is None:
                numbers[z] = float(function(numbers[x]))  # NumPy's scalars are half as fast.
            else:
                numbers[z] = function(numbers[x], numbers[y])
        if block.outputs is not None:
            return path
        block = block.successors.get(numbers[-1])
    return None


def _jacobian(path: list[Block], numbers: list, n_var: int) -> list[list[float]]:
    """One backward pass for each output."""
    steps = []
    for block in path:
        steps += block.steps
        for operand_rule, x, y, z, derivative in block.derivatives:
            numbers[derivative] = float(operand_rule(1.0, numbers[x], numbers[y], numbers[z]))
    steps.reverse()
    J = []
    for output in path[-1].outputs or ():
        gradients = [0.0] * len(numbers)
        gradients[output] = 1.0
        for _, x, y, z, by_x, by_y in steps:
            if g := gradients[z]:
                gradients[x] += g * numbers[by_x]
                if y is not None:
                    gradients[y] += g * numbers[by_y]
        J.append(gradients[_FIRST_VARIABLE : _FIRST_VARIABLE + n_var])
    return J


@dataclass
class TraceTree:
    """The recordings of one problem.

    Attributes:
        plain_columns: The variables that the problem gets as plain values, such as integers.
        roots: The first block, for each setting of those variables.
        is_repeatable: Whether two recordings have agreed as far as they took the same branches.
            Those of a problem that draws random numbers do not.
    """

    plain_columns: list[int]
    roots: dict[bytes, Block] = field(default_factory=dict)
    n_slots: int = 0
    is_repeatable: bool = False

    @classmethod
    def of(cls, variables: Variables) -> "TraceTree":
        kinds = variables.kinds if variables.names else []  # An array is traced as a whole.
        return cls([column for column, kind in enumerate(kinds) if kind != "real"])

    def replay_all(self, X: Floats) -> dict[int, Replayed]:
        """By their rows, the results at those of the points that can be replayed."""
        found = {}
        with np.errstate(all="ignore"):
            for row, point in enumerate(X if self.is_repeatable else ()):
                root = self.roots.get(self._key_of(point))
                if root and (replayed := replay(root, point)):
                    found[row] = replayed
        return found

    def add(self, recording: Recording, point: Floats) -> None:
        """Attach the blocks that follow the recording's first new branch."""
        branches: dict[Any, Block] = self.roots
        key, block = self._key_of(point), recording.first
        while key in branches:
            if branches[key] != block:  # The problem has changed.
                self.clear()
                return
            self.is_repeatable = True
            if block.outputs is not None:
                return
            branches = branches[key].successors
            [(key, block)] = block.successors.items()
        branches[key] = block
        self.n_slots += recording.n_slots
        if self.n_slots > _MAX_SLOTS_KEPT:
            self.clear()

    def clear(self) -> None:
        self.roots, self.n_slots, self.is_repeatable = {}, 0, False

    def _key_of(self, point: Floats) -> bytes:
        return point[self.plain_columns].tobytes() if self.plain_columns else b""
