"""A job that is under way, in a form that can be pickled.

A generator cannot be. So a job is stored as how it began and the answers that it has had since.
After loading, or after an error within it, it begins again and is sent those answers.
"""

import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.points import Points
from ..derivatives.failures import Failure
from ..derivatives.requests import Call, Exact, Job, Products, Request


@dataclass
class Record:
    """One answer, its cost in evaluations, and the checksum of the points that were asked for."""

    checksum: int
    answer: Points | Exact | Products | Failure | Floats
    cost: int = 0


@dataclass
class OpenJob:
    """How a job began, and what it has been told.

    Attributes:
        name, arguments: They say which generator it is. Beside arrays, arguments are plain values.
        start: What it may change, as plain state from before it began.
        asked: The checksum of its open request.
    """

    name: str
    arguments: list[Points | Floats]
    start: list[Any] | None = None
    records: list[Record] = field(default_factory=list)
    asked: int = 0

    def __post_init__(self) -> None:
        self.paused: Iterator[Request] | None = None  # `play`, which is never stored

    def play(self, job: Job[Any], charge: Callable[[int], None]) -> Generator[Request, None, Any]:
        """Run the generator, and yield each request for which there is no record yet.

        By the time that it is resumed, the record must have been added. `charge` gets each cost.
        """
        answer, n_sent = None, 0
        while True:
            try:
                request = job.send(answer)
            except StopIteration as stop:
                return stop.value
            self.asked = checksum(request.X)
            if n_sent < len(self.records) and self.records[n_sent].checksum != self.asked:
                del self.records[n_sent:]  # another release or processor has led it elsewhere
            if n_sent == len(self.records):
                if isinstance(request, Call):
                    self.records.append(Record(self.asked, request.function(request.X)))
                else:
                    yield request
            record = self.records[n_sent]
            answer, n_sent = _answer_in(record, request.X), n_sent + 1
            charge(record.cost)


def checksum(X: Floats) -> int:
    return zlib.crc32(np.ascontiguousarray(X).data)


def _answer_in(record: Record, asked: Floats) -> Any:
    """The record keeps no points that a replay makes again: finite differences have very many."""
    answer = record.answer
    if not isinstance(answer, Points):
        return answer
    if not len(answer.X):
        return replace(answer, X=asked)
    if np.array_equal(answer.X, asked):
        record.answer = replace(answer, X=np.zeros((0, 0)))
    return answer
