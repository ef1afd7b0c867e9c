"""Calls a problem as pymoo does, but takes sparse derivatives, and keeps each finished point."""

import copy
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseEvaluationFunction, Problem
from scipy import sparse

from . import stacks
from .arrays import Floats
from .variables import output_sizes

_DERIVATIVES = ("dF", "dG", "dH")


class SparseAware:
    """Stands in the problem's place in pymoo's `evaluate`. The problem's own code never sees it.

    pymoo would reshape a sparse derivative, and fill one that is not set with a dense array.
    It would not tell an elementwise problem which derivatives are wanted, and would lose the
    finished points of a batch that an error ends.

    Attributes:
        finished: Each point that an elementwise problem has evaluated, with its `out`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.finished: list[tuple[Any, dict[str, Any]]] = []
        self.matrices: dict[str, Floats] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem, name)

    def evaluate(self, X: Any, keys: list[str], **kwargs: Any) -> dict[str, Any]:
        usual = self._inherits("do") and self._inherits("evaluate")
        evaluate = Problem.evaluate.__get__(self) if usual else self.problem.evaluate
        return (
            evaluate(X, return_values_of=keys, return_as_dictionary=True, **kwargs) | self.matrices
        )

    def do(self, X: Any, keys: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        problem, out = self.problem, dict.fromkeys(keys)
        wanted = [key for key in keys if key in _DERIVATIVES]
        if not problem.elementwise:
            problem._evaluate_vectorized(X, out, *args, **kwargs)
        elif self._inherits("_evaluate_elementwise") and self._has_usual_calls:
            self.elementwise_func = partial(_OnePoint, wanted)
            Problem._evaluate_elementwise(self, X, out, *args, **kwargs)
        else:
            problem._evaluate_elementwise(X, out, *args, **kwargs)
        for key in _DERIVATIVES:
            if key in out and _holds_sparse(out[key]):
                self.matrices[key] = self._checked(key, out.pop(key), len(X))
        return problem._format_dict(out, len(X), [key for key in keys if key not in _DERIVATIVES])

    def elementwise_runner(self, function: Callable, X: Any) -> list[dict[str, Any]]:
        outs = list(self.problem.elementwise_runner(function, X))
        if errors := [out for out in outs if isinstance(out, Exception)]:
            self.finished = [(x, out) for x, out in zip(X, outs, strict=True) if type(out) is dict]
            raise errors[0]
        return outs

    def finished_outputs(self, keys: list[str]) -> dict[str, Any]:
        """What `evaluate` gives for the `finished` points, without evaluating them again."""
        points, outs = zip(*self.finished, strict=True)
        replay = SparseAware(self.problem)
        vars(replay)["elementwise_runner"] = lambda function, X: outs
        return replay.evaluate(np.array(points), keys)

    def _inherits(self, name: str) -> bool:
        return getattr(getattr(self.problem, name), "__func__", None) is getattr(Problem, name)

    @property
    def _has_usual_calls(self) -> bool:
        return self.problem.elementwise_func is ElementwiseEvaluationFunction

    def _checked(self, key: str, given: Any, count: int) -> Floats:
        shape = output_sizes(self.problem).get(key[1], 0), self.problem.n_var
        matrices = [given] if sparse.issparse(given) else list(given)
        if len(matrices) != count or any(np.shape(matrix) != shape for matrix in matrices):
            raise ValueError(
                f"For {count} points, a sparse out['{key}'] must be a list of {count} matrices of "
                f"shape {shape}, but it has {len(matrices)} of shape {np.shape(matrices[0])}. Give "
                "one for each point, even if they are all the same."
            )
        # A copy, since the problem may use its matrix again; and with repeated entries summed.
        copies = stacks.of_matrices(sparse.csr_array(A, dtype=float, copy=True) for A in matrices)
        for matrix in copies:
            matrix.sum_duplicates()
        return copies


class _OnePoint(ElementwiseEvaluationFunction):
    """Evaluates one point, with the wanted derivatives' keys in `out`. pymoo's `out` is empty.

    A copy in another process cannot add to `finished`. It returns its error in place of raising
    it, so that the pool still hands back the other points.
    """

    def __init__(self, keys: list[str], aware: SparseAware, args: tuple, kwargs: dict) -> None:
        super().__init__(aware.problem, args, kwargs)
        self.keys = keys
        self.finished: list | None = aware.finished

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "finished": None}

    def __call__(self, x: Any) -> dict[str, Any] | Exception:
        point, out = copy.copy(x), dict.fromkeys(self.keys)  # the problem may write into x
        try:
            self.problem._evaluate(x, out, *self.args, **self.kwargs)
        except Exception as error:
            if self.finished is not None:
                raise
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            return error
        for key in self.keys:
            if out.get(key) is None:
                out.pop(key, None)
        if self.finished is not None:
            self.finished.append((point, out))
        return out


def _holds_sparse(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    return sparse.issparse(given) or (is_list and any(map(sparse.issparse, given)))
