"""The base class of the problems that are made from PyTorch and JAX functions."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.variables import output_sizes

# For each output, the option of pymoo's `Problem` that gives its number of columns.
SIZE_OPTIONS = {"F": "n_obj", "G": "n_ieq_constr", "H": "n_eq_constr"}


class FrameworkProblem(Problem):
    """A problem whose function takes a batch of a framework's arrays, and is differentiated by it.

    A subclass names its `framework`, and implements the four methods that raise
    NotImplementedError. In their shapes, N counts the points, n the variables, and `rows` the
    columns of F, G and H together. `derivatives/` reads `_differentiated_by`, `_has_products` and
    `_products`.
    """

    framework: ClassVar[str]

    def __init__(self, function: Callable, **kwargs: Any) -> None:
        name = type(self).__name__
        self._require_framework()
        if not callable(function) or isinstance(function, type):
            raise TypeError(f"{name} needs a function or a model object, not {function!r}.")
        super().__init__(**kwargs)
        if self.n_var < 1 or self.elementwise or getattr(self, "vars", None):
            raise ValueError(f"{name} takes batches of real variables. Pass n_var, xl and xu.")
        self.function = function

    def _values(self, X: Floats) -> dict[str, Floats]:
        """The outputs, by their keys."""
        raise NotImplementedError

    def _values_and_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        """The outputs, and the Jacobians (N, rows, n)."""
        raise NotImplementedError

    def _vector_jacobian_products(self, X: Floats, vectors: Floats) -> Floats:
        """Reverse mode: from k vectors for each point (N, k, rows) to products (N, k, n)."""
        raise NotImplementedError

    def _jacobian_vector_products(self, X: Floats, vectors: Floats) -> Floats:
        """Forward mode: from k vectors for each point (N, k, n) to products (N, k, rows)."""
        raise NotImplementedError

    @classmethod
    def _require_framework(cls) -> None:
        try:
            import_module(cls.framework)
        except ImportError as error:
            advice = f"Install it: pip install {cls.framework}"
            raise ImportError(f"{cls.__name__} needs {cls.framework}. {advice}") from error

    def _evaluate(self, x: Floats, out: dict, *args: Any, **kwargs: Any) -> None:
        X = np.asarray(x, float)
        sizes = output_sizes(self)
        if not any(f"d{key}" in out for key in sizes):
            out.update(self._values(X))
            return
        outputs, J = self._values_and_jacobians(X)
        ends = np.cumsum(list(sizes.values()))
        blocks = np.split(np.asarray(J, float), ends[:-1], axis=1)
        for key, block in zip(sizes, blocks, strict=True):
            out[f"d{key}"] = block
        out.update(outputs)

    @property
    def _differentiated_by(self) -> str:
        return self.framework

    @property
    def _has_products(self) -> bool:
        """False if `_evaluate` or `do` is overridden, since that may change the outputs."""
        return (
            getattr(self._evaluate, "__func__", None) is FrameworkProblem._evaluate
            and getattr(self.do, "__func__", None) is Problem.do
        )

    def _products(self, X: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """`left` J and J `right`, for vectors of shapes (1 or N, k, rows) and (1 or N, l, n)."""
        left = _for_each_point(left, len(X))
        right = _for_each_point(right, len(X))
        if left.size:
            left_products = self._vector_jacobian_products(X, left)
        else:
            left_products = np.zeros((len(X), 0, self.n_var))
        if not right.size:
            return left_products, np.zeros((len(X), 0, sum(output_sizes(self).values())))
        try:
            return left_products, self._jacobian_vector_products(X, right)
        except (RuntimeError, TypeError, NotImplementedError):  # It has only a backward rule.
            _, J = self._values_and_jacobians(X)
            return left_products, right @ J.transpose(0, 2, 1)

    def _as_outputs(self, result: Any, n_points: int) -> dict[str, Any]:
        """The function's result as a dictionary, where F, G and H have shape (n_points, size)."""
        outputs = dict(result) if isinstance(result, Mapping) else {"F": result}
        sizes = output_sizes(self)
        for key, option in SIZE_OPTIONS.items():
            size = sizes.get(key, 0)
            output: Any = outputs.get(key)
            shape = tuple(output.shape) if hasattr(output, "shape") else None
            if shape == (n_points, size) or (shape == (n_points,) and size == 1):
                outputs[key] = output.reshape(n_points, size)
            elif size or output is not None:
                given = type(output).__name__ if shape is None else f"shape {shape}"
                raise ValueError(
                    f"With {option}={size}, the function must give {key} as one array of shape "
                    f"({n_points}, {size}) for {n_points} points, but it gave {given}. Return F "
                    f"alone, or a dictionary with 'F', 'G' and 'H'; or correct {option}."
                )
        return outputs


def _for_each_point(vectors: Floats, n_points: int) -> Floats:
    return np.array(np.broadcast_to(vectors, (n_points, *vectors.shape[1:])))
