"""The problem's own dF, dG and dH, as a source of exact Jacobians."""

import traceback
from typing import Any

import numpy as np
from scipy import sparse

from ..core import stacks
from ..core.arrays import Floats, Mask
from ..core.caller import Caller, has_own_code
from ..core.code_origin import innermost_user_frame, place, raise_if_from_a_signal
from ..core.points import Points
from ..core.variables import output_sizes
from .failures import Failure
from .requests import Exact, Products
from .sparsity import fewest_passes
from .state import DerivativeState
from .watch import Watch, watched_evaluation

_LONGEST_QUOTE = 200  # characters of an error's text


class Provided:
    """A derivative that the problem does not set is +inf, as in pymoo."""

    name = "provided"
    adjective = "problem's own"

    def compute(self, caller: Caller, points: Points, state: DerivativeState) -> Exact | Failure:
        # pymoo's constraint wrappers change the outputs, but pass the inner derivatives on.
        classes = type(caller.problem).__mro__
        if any(each.__module__.startswith("pymoo.constraints") for each in classes):
            return Failure("absent", "")
        try:
            blocks = self._blocks(caller, points.X, points.extras, state)
        except Exception as error:
            return _failure_from(error)
        rows = np.isin(state.keys, list(blocks))
        came_sparse = any(map(stacks.is_sparse, blocks.values()))
        if not came_sparse and not state.is_large:
            unset = np.full((len(points), *state.shape), np.inf)
            dense = [blocks.get(key, unset[:, :size]) for key, size in state.sizes.items()]
            return Exact(np.concatenate(dense, axis=1), points.values, rows)
        if (lost := (state.sources == self.name) & ~rows).any():
            detail = f"The problem has stopped setting the derivative of {state.names(lost)}."
            return Failure("wrong_provided", detail)
        if not blocks:
            return Failure("unset", "")
        J = _stacked(blocks, len(points), state)
        passes = None
        if state.sparsity.provided_passes is None and (came_sparse or stacks.pays_sparse(J[0])):
            passes = fewest_passes(J[0])
        return Exact(J, points.values, rows, passes)

    def multiply(
        self, caller: Caller, X: Floats, left: Floats, right: Floats, state: DerivativeState
    ) -> Products | Failure:
        """The products with seeds of shapes (1 or N, k, rows) and (1 or N, l, n)."""
        n_rows = state.shape[0]
        no_values = np.zeros((len(X), n_rows))  # only a trace's values are ever compared
        try:
            if state.has_products:
                return Products(no_values, *caller.problem._products(X, left, right))
            J = _stacked(self._blocks(caller, X, {}, state), len(X), state)
        except Exception as error:
            return _failure_from(error)
        lefts = np.broadcast_to(left, (len(X), *left.shape[1:]))
        products = np.array([seeds @ matrix for seeds, matrix in zip(lefts, J, strict=True)])
        return Products(no_values, products, np.zeros((len(X), 0, n_rows)))

    def offered_rows(self, exact: Exact, state: DerivativeState) -> Mask:
        """The rows that it can give, as its Jacobians at the probes show."""
        if exact.rows is not None:
            return exact.rows
        if stacks.is_sparse(exact.J):
            return np.ones(len(state.keys), bool)
        is_set: Any = ~np.isposinf(exact.J).all(axis=(0, 2))
        return self.rows_lost_with(is_set, state)

    def rows_lost_with(self, rows: Mask, state: DerivativeState) -> Mask:
        """The problem gives dF, dG and dH whole, or not at all."""
        return np.isin(state.keys, state.keys[rows])

    def failure_for(self, wrong_rows: Mask, state: DerivativeState) -> Failure:
        names = state.names(wrong_rows)
        detail = f"The problem's own derivative of {names} disagrees with finite differences."
        return Failure(f"wrong_{state.framework or 'provided'}", detail)

    def _blocks(
        self, caller: Caller, X: Floats, out: dict[str, Any], state: DerivativeState
    ) -> dict[str, Floats]:
        """The batches of derivatives that the problem sets, by "F", "G" and "H".

        `out` holds those that came with the points' values, if any did.
        """
        problem = caller.problem
        own_rows = state.sources == self.name
        keys = state.keys[own_rows] if own_rows.any() else state.keys
        wanted = [f"d{key}" for key in dict.fromkeys(keys)]
        if has_own_code(problem) and not all(_is_set(out.get(key)) for key in wanted):
            out = self._evaluate(caller, X, ["F", "G", "H", *wanted], state)
        blocks = {}
        for key, size in output_sizes(problem).items():
            block = _as_batch(out.get(f"d{key}"), (len(X), size, problem.n_var), problem)
            if block is not None:
                blocks[key] = block
        return blocks

    def _evaluate(
        self, caller: Caller, X: Floats, keys: list[str], state: DerivativeState
    ) -> dict[str, Any]:
        """The trial of this source is a plain call before any trace, so it can be watched for free.

        The watch finds out whether the problem is safe to trace.
        """
        if not (state.is_on_trial(self.name) and "autograd" in state.untried):
            return caller.evaluate(X, keys)
        watch = Watch(finding=state.traces.obstacle)
        out = watched_evaluation(caller, X, keys, watch)
        state.traces.obstacle = watch.finding
        return out


def _as_batch(block: Any, shape: tuple[int, int, int], problem: Any) -> Floats | None:
    """One of dF, dG and dH as a batch of Jacobians. None if the problem has not set it."""
    if block is not None and not _is_set(block) and not has_own_code(problem):
        # In ask and tell, points whose values were recalled have come without derivatives.
        unknown = np.full(shape[1:], np.nan)
        block = np.array([unknown if d is None else np.reshape(d, shape[1:]) for d in block])
    if not _is_set(block):
        return None
    if stacks.is_sparse(block):
        return block
    if block.size != np.prod(shape) or np.isposinf(block).all():
        return None
    block = np.reshape(block, shape).astype(float)
    if problem.replace_nan_values_by:
        block[block == problem.replace_nan_values_by] = np.nan
    return block


def _is_set(block: Any) -> bool:
    return block is not None and (block.dtype != object or all(map(sparse.issparse, block.flat)))


def _stacked(blocks: dict[str, Floats], count: int, state: DerivativeState) -> Floats:
    """Sparse Jacobians, with empty rows where there is no block."""
    parts: list[Any] = []
    for key, size in state.sizes.items():
        if key in blocks:
            parts.append(stacks.as_sparse(blocks[key]))
        else:
            parts.append([sparse.csr_array((size, state.shape[1]))] * count)
    return stacks.of_matrices(sparse.vstack(rows, "csr") for rows in zip(*parts, strict=True))


def _failure_from(error: Exception) -> Failure:
    """For an error of the problem's code. One about the shape of a derivative is raised again."""
    raise_if_from_a_signal(error)
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, MemoryError) or frames[-1].name in ("_format_dict", "_checked"):
        raise error
    first_line = str(error).partition("\n")[0][:_LONGEST_QUOTE].rstrip(".")
    where = place(innermost_user_frame(frames))
    detail = f"The problem's own derivatives fail{where}: {type(error).__name__}: {first_line}."
    return Failure("raised", detail)
