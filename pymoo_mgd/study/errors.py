"""Errors in the user's code, told with their file and line."""

import traceback

from ..core.code_origin import place, users_line


class UserCodeError(ValueError):
    """The user's code raised an error while it was being loaded."""


def line_of(error: BaseException) -> traceback.FrameSummary | None:
    """The innermost line of the user's code that the error came through."""
    if isinstance(error, SyntaxError) and error.filename:
        return traceback.FrameSummary(error.filename, error.lineno, "")
    return users_line(traceback.extract_tb(error.__traceback__))


def describe(error: BaseException) -> str:
    text = f"it called sys.exit({error})" if isinstance(error, SystemExit) else str(error)
    return f"{type(error).__name__}{place(line_of(error))}: {text}"
