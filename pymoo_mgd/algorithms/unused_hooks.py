"""The ways to steer one of pymoo's genetic algorithms that have no effect here. Each says so."""

from typing import Any

from ..core.checks import give_warning

_HOOKS = (
    *("_initialize_infill", "_initialize_advance", "_infill", "_advance"),
    *("_post_advance", "_set_optimum"),
)


class UnusedPart:
    """An attribute that a genetic algorithm has. Reading it is an error, and setting it warns."""

    def __init__(self, advice: str) -> None:
        self.advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, algorithm: Any, owner: type) -> Any:
        if algorithm is None:
            return self
        if self.name not in vars(algorithm):
            raise AttributeError(f"{owner.__name__} has no {self.name}. {self.advice}")
        return vars(algorithm)[self.name]

    def __set__(self, algorithm: Any, value: Any) -> None:
        vars(algorithm)[self.name] = value
        if value is not None:
            text = f"{type(algorithm).__name__} does not use {self.name}. {self.advice}"
            give_warning(text, stacklevel=2)


def warn_of_overridden_hooks(algorithm: Any) -> None:
    kinds = [k for k in type(algorithm).__mro__ if k.__module__.split(".")[0] != "pymoo"]
    if hooks := [name for name in _HOOKS if any(name in vars(k) for k in (algorithm, *kinds))]:
        give_warning(
            f"{type(algorithm).__name__} never calls {' or '.join(hooks)}. Use callback= to act "
            "after each generation, repair= to change points, or ask() and tell().",
            stacklevel=4,
        )
