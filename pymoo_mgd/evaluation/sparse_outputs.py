"""Calls a problem as pymoo does, but takes derivatives that are sparse matrices."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from scipy import sparse

from .. import batches
from ..arrays import Floats
from ..variables import output_sizes

_DERIVATIVES = ("dF", "dG", "dH")


class SparseAware:
    """Stands in the problem's place in pymoo's `evaluate`. The problem's own code never sees it.

    pymoo would reshape a sparse derivative, and fill one that is not set with a dense array.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.matrices: dict[str, Floats] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem, name)

    def evaluate(self, X: Any, keys: list[str], **kwargs: Any) -> dict[str, Any]:
        usual = all(
            getattr(getattr(self.problem, name), "__func__", None) is getattr(Problem, name)
            for name in ("do", "evaluate")
        )
        evaluate = Problem.evaluate.__get__(self) if usual else self.problem.evaluate
        return (
            evaluate(X, return_values_of=keys, return_as_dictionary=True, **kwargs) | self.matrices
        )

    def do(self, X: Any, keys: list[str], *args: Any, **kwargs: Any) -> dict[str, Any]:
        problem, out = self.problem, dict.fromkeys(keys)
        fill = (
            problem._evaluate_elementwise if problem.elementwise else problem._evaluate_vectorized
        )
        fill(X, out, *args, **kwargs)
        for key in _DERIVATIVES:
            if key in out and _holds_sparse(out[key]):
                self.matrices[key] = self._checked(key, out.pop(key), len(X))
        return problem._format_dict(out, len(X), [key for key in keys if key not in _DERIVATIVES])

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
        copies = batches.of_matrices(sparse.csr_array(A, dtype=float, copy=True) for A in matrices)
        for matrix in copies:
            matrix.sum_duplicates()
        return copies


def _holds_sparse(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    return sparse.issparse(given) or (is_list and any(map(sparse.issparse, given)))
