"""Lets ordinary code ask for values and derivatives, with a run's checks, price and budget."""

from dataclasses import dataclass
from typing import Any

from ..core.engine import Engine
from ..core.needs import NeedHessians, NeedJacobians, NeedValues
from ..core.points import Points
from .base import GradientAlgorithm

Need = NeedValues | NeedJacobians | NeedHessians


class BudgetSpent(Exception):
    pass


@dataclass
class Relay(Engine):
    """An engine that passes on one need at a time."""

    population: Points
    need: Need | None = None
    answer: Any = None
    finished: bool = False

    @property
    def newcomers(self) -> Points:
        return self.population

    def request(self) -> Need:
        assert self.need is not None
        return self.need

    def tell(self, answer: Any) -> bool:
        self.answer = answer
        return True


def obtain(algorithm: GradientAlgorithm, need: Need) -> Any:
    """The answer, from an algorithm whose engine is a `Relay`."""
    assert algorithm._exchange is not None
    relay: Any = algorithm._exchange.engine
    relay.need, relay.answer = need, None
    with algorithm._working() as guard:
        algorithm._feed(guard)
    if relay.answer is None:
        raise BudgetSpent
    return relay.answer
