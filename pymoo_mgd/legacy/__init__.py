"""Opens what earlier releases stored. Nothing else in the package knows of old formats."""

from typing import Any

from . import checkpoint_1


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a pickled algorithm, in the current format if it is an old one."""
    return checkpoint_1.to_format_2(state) if state.get("format_version") == 1 else state
