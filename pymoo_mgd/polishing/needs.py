"""What a point asks for on its way. Its code is generators, which are sent the answers."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from ..core.box import Box
from ..core.needs import NeedHessians, NeedValues
from ..core.points import Points


@dataclass(frozen=True)
class NeedSlopes:
    """A request for one point's Jacobian. Differences take their steps from the box's scale."""

    point: Points
    box: Box


class NeedAuditedSlopes(NeedSlopes):
    """The same, once the exact sources have been tested again near the point."""


Need = NeedValues | NeedSlopes | NeedHessians
Needs = Generator[Need, Any, Any]
