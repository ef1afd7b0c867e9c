"""What a point asks for on its way. Its code is generators, which are sent the answers."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from ..core.bounds import Bounds
from ..core.needs import Need, NeedJacobians


@dataclass(frozen=True)
class NeedSlopes(NeedJacobians):
    """Jacobians whose differences take their steps from this box's scale.

    Attributes:
        checked: Whether the exact sources must first be checked again near the points.
    """

    bounds: Bounds
    checked: bool = False


Needs = Generator[Need, Any, Any]
