"""The problem's own dF, dG and dH."""

import traceback
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core import batches
from ...core.arrays import Floats, Mask
from ...core.code_origin import place, raise_if_from_a_signal, users_line
from ...core.model import Model, has_own_code
from ...core.points import Points
from ...core.variables import output_sizes
from ..failures import Failure
from ..plan import Plan
from ..sparsity.colouring import fewest_passes
from ..watch import Watch, watched_evaluation
from .base import Exact, ExactSource
from .products import Products


@dataclass
class Provided(ExactSource):
    """pymoo fills a derivative that the problem does not set with +inf.

    Attributes:
        rows: Those that the problem has set, where `J` does not show it.
    """

    kind: ClassVar[str] = "provided"
    adjective: ClassVar[str] = "problem's own"
    rows: Mask | None = None

    @classmethod
    def compute(cls, model: Model, points: Points, plan: Plan) -> Exact | Failure:
        # pymoo's constraint wrappers change the outputs, and pass the inner derivatives on.
        kinds = type(model.problem).__mro__
        if any(kind.__module__.startswith("pymoo.constraints") for kind in kinds):
            return Failure("absent", "")
        try:
            blocks = cls._blocks(model, points.X, points.extras, plan)
        except Exception as error:
            return _raised(error)
        rows, own = np.isin(plan.keys, list(blocks)), plan.sources == cls.kind
        came_sparse = any(map(batches.is_sparse, blocks.values()))
        if not came_sparse and not plan.is_large:
            unset = np.full((len(points), *plan.shape), np.inf)
            dense = [blocks.get(key, unset[:, :size]) for key, size in plan.sizes.items()]
            return Exact(np.concatenate(dense, axis=1), points.values, rows)
        if (own & ~rows).any():
            detail = f"The problem has stopped setting the derivative of {plan.names(own & ~rows)}."
            return Failure("wrong_provided", detail)
        if not blocks:
            return Failure("unset", "")
        J = _stacked(blocks, len(points), plan)
        is_new = plan.sparsity.provided_passes is None and (
            came_sparse or batches.pays_sparse(J[0])
        )
        return Exact(J, points.values, rows, fewest_passes(J[0]) if is_new else None)

    @classmethod
    def multiply(
        cls, model: Model, X: Floats, left: Floats, right: Floats, plan: Plan
    ) -> Products | Failure:
        unknown = np.zeros((len(X), plan.shape[0]))  # values, which only a trace is held to
        try:
            if plan.has_products:
                return Products(unknown, *model.problem._products(X, left, right))
            J = _stacked(cls._blocks(model, X, {}, plan), len(X), plan)
        except Exception as error:
            return _raised(error)
        lefts = np.broadcast_to(left, (len(X), *left.shape[1:]))
        products = np.array([seeds @ matrix for seeds, matrix in zip(lefts, J, strict=True)])
        return Products(unknown, products, np.zeros((len(X), 0, plan.shape[0])))

    @classmethod
    def _blocks(cls, model: Model, X: Floats, out: dict[str, Any], plan: Plan) -> dict[str, Floats]:
        """The batches of derivatives that the problem sets, by "F", "G" and "H"."""
        problem, own, blocks = model.problem, plan.sources == cls.kind, {}
        keys = [f"d{key}" for key in dict.fromkeys(plan.keys[own] if own.any() else plan.keys)]
        if not all(_is_set(out.get(key)) for key in keys) and has_own_code(problem):
            out = cls._evaluate(model, X, ["F", "G", "H", *keys], plan)
        for key, size in output_sizes(problem).items():
            block: Any = out.get("d" + key)
            shape = len(X), size, problem.n_var
            if not _is_set(block) and block is not None and not has_own_code(problem):
                # Points whose values were recalled, not told, came without derivatives.
                unknown = np.full(shape[1:], np.nan)
                block = np.array(
                    [unknown if d is None else np.reshape(d, shape[1:]) for d in block]
                )
            if not _is_set(block):
                continue
            if not batches.is_sparse(block):
                if block.size != np.prod(shape) or np.isposinf(block).all():
                    continue
                block = np.reshape(block, shape).astype(float)
                if problem.replace_nan_values_by:
                    block[problem.replace_nan_values_by == block] = np.nan
            blocks[key] = block
        return blocks

    @classmethod
    def _evaluate(cls, model: Model, X: Floats, keys: list[str], plan: Plan) -> dict[str, Any]:
        """The trial of this source is a plain call before any trace, so watching it is free."""
        if not (plan.is_on_trial(cls.kind) and "autograd" in plan.untried):
            return model.evaluate(X, keys)
        watch = Watch(finding=plan.traces.obstacle)
        out = watched_evaluation(model, X, keys, watch)
        plan.traces.obstacle = watch.finding
        return out

    @classmethod
    def blame(cls, rows: Mask, plan: Plan) -> tuple[Failure, Mask | None]:
        detail = f"The problem's own derivative of {plan.names(rows)} disagrees with differences."
        cause = f"wrong_{plan.framework or 'provided'}"
        return Failure(cause, detail), np.isin(plan.keys, plan.keys[rows])

    def offered(self, plan: Plan) -> Mask:
        assert self.J is not None
        if batches.is_sparse(self.J) or self.rows is not None:
            return np.ones(len(plan.keys), bool) if self.rows is None else self.rows
        return np.isin(plan.keys, plan.keys[~np.isposinf(self.J).all(axis=(0, 2))])

    def _take(self, exact: Exact, plan: Plan) -> None:
        self.J, self.rows = batches.in_faster_form(exact.J), exact.rows
        plan.sparsity.provided_passes = plan.sparsity.provided_passes or exact.passes


def _raised(error: Exception) -> Failure:
    """An error of the problem's code. One about the shape of its derivatives is raised again."""
    raise_if_from_a_signal(error)
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, MemoryError) or frames[-1].name in ("_format_dict", "_checked"):
        raise error
    what = f"{type(error).__name__}: {str(error).partition(chr(10))[0][:200].rstrip('.')}"
    detail = f"The problem's own derivatives fail{place(users_line(frames))}: {what}."
    return Failure("raised", detail)


def _is_set(block: Any) -> bool:
    return block is not None and (block.dtype != object or all(map(sparse.issparse, block.flat)))


def _stacked(blocks: dict[str, Floats], count: int, plan: Plan) -> Floats:
    """Sparse Jacobians, with empty rows where there is no block."""
    parts = [
        batches.as_sparse(blocks[key])
        if key in blocks
        else [sparse.csr_array((size, plan.shape[1]))] * count
        for key, size in plan.sizes.items()
    ]
    return batches.of_matrices(sparse.vstack(rows, "csr") for rows in zip(*parts, strict=True))
