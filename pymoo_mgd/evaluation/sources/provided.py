"""The problem's own dF, dG and dH."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...arrays import Mask
from ...failures import Failure
from ...points import Points
from ...variables import output_sizes
from ..plan import Plan
from ..values import Model, has_own_code
from .base import Exact, ExactSource


@dataclass
class Provided(ExactSource):
    """pymoo fills a derivative that the problem does not set with +inf."""

    kind: ClassVar[str] = "provided"

    @classmethod
    def compute(cls, model: Model, points: Points, plan: Plan) -> Exact | Failure:
        problem, out = model.problem, points.extras
        # pymoo's constraint wrappers change the outputs, and pass the inner derivatives on.
        if any(kind.__module__.startswith("pymoo.constraints") for kind in type(problem).__mro__):
            return Failure("absent", "")
        own = plan.sources == cls.kind
        keys = [f"d{key}" for key in dict.fromkeys(plan.keys[own] if own.any() else plan.keys)]
        came_with_values = all(key in out and out[key].dtype != object for key in keys)
        if not came_with_values and has_own_code(problem):
            out = model.evaluate(points.X, ["F", "G", "H", *keys])
        blocks = []
        for key, size in output_sizes(problem).items():
            shape = (len(points), size, problem.n_var)
            block = out.get("d" + key, np.empty(0))
            is_set = block.dtype != object and block.size == np.prod(shape)
            blocks.append(np.reshape(block, shape) if is_set else np.full(shape, np.inf))
        J = np.concatenate(blocks, axis=1, dtype=float)
        if problem.replace_nan_values_by:
            J[problem.replace_nan_values_by == J] = np.nan
        return Exact(J, points.values)

    @classmethod
    def blame(cls, rows: Mask, plan: Plan) -> tuple[Failure, Mask | None]:
        detail = f"The problem's own derivative of {plan.names(rows)} disagrees with differences."
        return Failure("wrong_provided", detail), np.isin(plan.keys, plan.keys[rows])

    def offered(self, plan: Plan) -> Mask:
        assert self.J is not None
        return np.isin(plan.keys, plan.keys[~np.isposinf(self.J).all(axis=(0, 2))])
