"""How the algorithm asks for evaluations: it yields a need, and is sent the answer."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

from ..core.bounds import Bounds
from ..core.engine import Need, NeedJacobians

_Result = TypeVar("_Result")

# A generator that yields needs, and ends by returning a result.
Needs = Generator[Need, Any, _Result]


@dataclass(frozen=True)
class NeedScaledJacobians(NeedJacobians):
    """Jacobians whose finite differences take their steps from `bounds.scale`.

    Attributes:
        checked: Whether the exact sources must first be checked again near the points.
    """

    bounds: Bounds
    checked: bool = False
