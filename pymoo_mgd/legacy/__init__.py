"""Opens what earlier releases stored. Each migration takes plain state to the next format.

The old formats have old words:

    exchange        Driver and Evaluator in one
    plan            DerivativeState
    watch           CheckLog and FillingLog in one
    audit           a check of an exact source
    box, whole      Bounds, integer
    opening, design Start
    rung            the index of a step length
    aims, wishes    reference lines, and the user's reference points or directions

Only FrontMGD's state has the key "descent", which is how a migration tells it from MGD's.
"""

from typing import Any

from . import (
    checkpoint_1,
    checkpoint_2,
    checkpoint_3,
    checkpoint_4,
    checkpoint_5,
    checkpoint_6,
    old_modules,
)

_UPGRADES = {
    1: checkpoint_1.to_format_2,
    2: checkpoint_2.to_format_3,
    3: checkpoint_3.to_format_4,
    4: checkpoint_4.to_format_5,
    5: checkpoint_5.to_format_6,
    6: checkpoint_6.to_format_7,
}

old_modules.let_pickle_find_them()


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a pickled algorithm, in the current format if it is an old one."""
    while (version := state.get("format_version")) in _UPGRADES:
        state = _UPGRADES[version](state)
    return state
