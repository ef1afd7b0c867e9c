"""Lets threads trace one problem at once, although it keeps their values in its attributes.

Those can be made plain only while no trace runs. So a thread whose values were kept waits for the
others, and no new trace begins until it is done.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .tape import Tape

_CHANGE = threading.Condition()


@dataclass(eq=False)
class _Turn:
    problem: Any
    thread: int
    tape: Tape
    is_running: bool = True


_TURNS: dict[float, _Turn] = {}


def begin_turn(tape: Tape, problem: Any) -> None:
    turn = _Turn(problem, threading.get_ident(), tape)
    with _CHANGE:
        _CHANGE.wait_for(lambda: all(other.is_running for other in _beside(turn)))
        _TURNS[tape.level] = turn


@contextmanager
def ending_turn(tape: Tape) -> Iterator[None]:
    """Within it, no other thread uses what the problem has kept of this tape."""
    turn = _TURNS.get(tape.level)
    try:
        if turn and tape.is_kept:
            with _CHANGE:
                turn.is_running = False
                _CHANGE.wait_for(lambda: not any(other.is_running for other in _beside(turn)))
                for other in _beside(turn):  # their steps may hold this tape's boxes
                    other.tape.forget()
                yield
        else:
            yield
    finally:
        with _CHANGE:
            _TURNS.pop(tape.level, None)
            _CHANGE.notify_all()


def _beside(turn: _Turn) -> list[_Turn]:
    return [t for t in _TURNS.values() if t.problem is turn.problem and t.thread != turn.thread]
