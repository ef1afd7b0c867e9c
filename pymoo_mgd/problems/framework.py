"""What the problems made from PyTorch and JAX functions share."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
from pymoo.core.problem import Problem

from ..core.arrays import Floats
from ..core.variables import output_sizes

SIZES = (("F", "n_obj"), ("G", "n_ieq_constr"), ("H", "n_eq_constr"))


class FrameworkProblem(Problem):
    """A problem whose function takes a batch of the framework's arrays."""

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

    @classmethod
    def _require_framework(cls) -> None:
        try:
            import_module(cls.framework)
        except ImportError as error:
            cure = f"Install it: pip install {cls.framework}"
            raise ImportError(f"{cls.__name__} needs {cls.framework}. {cure}") from error

    def _evaluate(self, x: Floats, out: dict, *args: Any, **kwargs: Any) -> None:
        sizes, X = output_sizes(self), np.asarray(x, float)
        if any("d" + key in out for key in sizes):
            outputs, J = self._with_jacobians(X)
            blocks = np.split(np.asarray(J, float), np.cumsum(list(sizes.values()))[:-1], axis=1)
            out.update({"d" + key: block for key, block in zip(sizes, blocks, strict=True)})
        else:
            outputs = self._values(X)
        out.update(outputs)

    @property
    def _differentiated_by(self) -> str:
        return self.framework

    @property
    def _has_products(self) -> bool:
        """False for a subclass that changes the function's outputs."""
        own = (self._evaluate, FrameworkProblem._evaluate), (self.do, Problem.do)
        return all(getattr(method, "__func__", None) is usual for method, usual in own)

    def _products(self, X: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Of the Jacobians with the seeds `left` (1 or N, k, rows) and `right` (1 or N, l, n)."""
        rows = sum(output_sizes(self).values())
        left, right = (np.array(np.broadcast_to(s, (len(X), *s.shape[1:]))) for s in (left, right))
        pulled = self._pulled(X, left) if left.size else np.zeros((len(X), 0, self.n_var))
        if not right.size:
            return pulled, np.zeros((len(X), 0, rows))
        try:
            return pulled, self._pushed(X, right)
        except (RuntimeError, TypeError, NotImplementedError):  # it has a backward rule only
            return pulled, right @ self._with_jacobians(X)[1].transpose(0, 2, 1)

    def _pulled(self, X: Floats, seeds: Floats) -> Floats:
        """Reverse mode: from seeds (N, k, rows) to products (N, k, n)."""
        raise NotImplementedError

    def _pushed(self, X: Floats, seeds: Floats) -> Floats:
        """Forward mode: from seeds (N, l, n) to products (N, l, rows)."""
        raise NotImplementedError

    def _values(self, X: Floats) -> dict[str, Floats]:
        raise NotImplementedError

    def _with_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        """The outputs, and the Jacobians (N, rows, n) of F, G and H."""
        raise NotImplementedError

    def _named(self, result: Any, count: int) -> dict[str, Any]:
        """The function's result as a dictionary, in which F, G and H have shape (count, size)."""
        outputs = dict(result) if isinstance(result, Mapping) else {"F": result}
        sizes = output_sizes(self)
        for key, option in SIZES:
            size, found = sizes.get(key, 0), outputs.get(key)
            shape = tuple(outputs[key].shape) if hasattr(found, "shape") else None
            if shape == (count, size) or (shape, size) == ((count,), 1):
                outputs[key] = outputs[key].reshape(count, size)
            elif size or found is not None:
                what = f"shape {shape}" if shape is not None else type(found).__name__
                raise ValueError(
                    f"With {option}={size}, the function must give {key} as one array of shape "
                    f"({count}, {size}) for {count} points, but it gave {what}. Return F alone, or "
                    f"a dictionary with 'F', 'G' and 'H'; or correct {option}."
                )
        return outputs
