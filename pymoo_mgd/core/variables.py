"""A problem's variables as pymoo presents them, and as the rows of floats that engines work on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from .arrays import Floats


def output_sizes(problem: Problem) -> dict[str, int]:
    """The number of columns of F, and of G and H where the problem has them."""
    sizes = {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
    return {key: size for key, size in sizes.items() if size}


@dataclass(frozen=True)
class Variables:
    """In a row of floats, a choice is its place among its options.

    Attributes:
        kinds: "real", "integer", "binary" or "choice": one for each variable, or one for them all.
        names: The keys of `vars`. None if a point is an array.
        options: Those of each choice, by its column.
    """

    kinds: list[str] = field(default_factory=lambda: ["real"])
    names: list[Any] | None = None
    options: dict[int, Any] = field(default_factory=dict)

    @property
    def are_plain(self) -> bool:
        return self.names is None and set(self.kinds) == {"real"}

    def decode(self, X: Floats) -> Any:
        """A new array (N, n) of the problem's type, or one (N,) of dictionaries."""
        if self.names is None:
            return X.astype(
                _TYPES.get(self.kinds[0], float) if len(set(self.kinds)) == 1 else float
            )
        columns = [
            self.options[i][X[:, i].astype(int)]
            if kind == "choice"
            else X[:, i].astype(_TYPES[kind])
            for i, kind in enumerate(self.kinds)
        ]
        rows = (dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True))
        return np.fromiter(rows, object, len(X))

    def encode(self, given: Any) -> Floats:
        if self.names is None:
            return np.array(given, float, ndmin=2, order="C")
        given = [given] if isinstance(given, dict) else given
        rows = [[self.number(i, x[name]) for i, name in enumerate(self.names)] for x in given]
        return np.reshape(np.array(rows, float), (-1, len(self.names)))

    def traced(self, traced_X: Any, X: Floats) -> Any:
        """Like `decode`, of one point or many, with the real variables taken from `traced_X`."""
        if self.names is None:
            return traced_X
        points = self.decode(np.atleast_2d(X))
        for row, point in enumerate(points):
            for i, name in enumerate(self.names):
                if self.kinds[i] == "real":
                    point[name] = traced_X[i] if X.ndim == 1 else traced_X[row, i]
        return points[0] if X.ndim == 1 else points

    def number(self, column: int, value: Any) -> float:
        if column not in self.options:
            return value
        for place, option in enumerate(self.options[column]):
            if option is value or np.array_equal(option, value):
                return place
        raise ValueError(f"{value!r} is not among the options {list(self.options[column])}")


_TYPES: dict[str, Any] = {"real": float, "integer": int, "binary": bool}
