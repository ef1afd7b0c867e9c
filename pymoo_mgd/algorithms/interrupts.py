"""Keeps Ctrl-C from tearing an algorithm's state in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class InterruptGuard:
    """Holds a Ctrl-C back until the state is whole. A second one is never held.

    It only ever takes the place of Python's default handler. A handler of the user's stays,
    whether it was set before the run or during it.
    """

    def __init__(self) -> None:
        self.is_active = False
        self.held = False

    def __enter__(self) -> "InterruptGuard":
        self.is_active = True
        _replace_handler(signal.default_int_handler, self._handle)
        return self

    def __exit__(self, error_type: Any, *_: Any) -> None:
        self.is_active = False  # a callback may have saved this handler, and may set it again
        _replace_handler(self._handle, signal.default_int_handler)
        if self.held and error_type is None:
            raise KeyboardInterrupt

    @contextmanager
    def lowered(self) -> Iterator[None]:
        """For the problem's own code, which may take long and leaves the state alone."""
        self.__exit__(None)
        try:
            yield
        finally:
            self.__enter__()

    def _handle(self, *_: Any) -> None:
        if self.held or not self.is_active:
            raise KeyboardInterrupt
        self.held = True


def _replace_handler(old: Callable, new: Callable) -> None:
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) == old:
        signal.signal(signal.SIGINT, new)
