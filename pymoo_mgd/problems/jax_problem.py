"""A problem made from a JAX function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.variables import output_sizes
from .framework import FrameworkProblem

_BATCH_SIZES = (8, 128)  # every batch is cut and padded to these, so each is compiled for once
_MOST_SMALL_BATCHES = 3


class JaxProblem(FrameworkProblem):
    """A pymoo Problem whose values and exact Jacobians come from JAX.

    Args:
        function: Maps an array (N, n_var) to F (N, n_obj), or to a dictionary with "F", "G" and
            "H". Each run compiles it anew with `jax.jit`, if it can be. It gets float64 if JAX has
            that on.
        **kwargs: Those of pymoo's `Problem`.

    Example:
        >>> problem = JaxProblem(lambda x: x[:, :2] ** 2, n_var=5, n_obj=2, xl=-1.0, xu=1.0)
        >>> problem.evaluate(np.zeros((3, 5)), return_values_of=["dF"]).shape
        (3, 2, 5)
    """

    framework = "jax"
    _run: Any = None
    _is_in_run = False

    def __init__(self, function: Callable, **kwargs: Any) -> None:
        super().__init__(function, **kwargs)
        self._compiled: dict[str, Callable] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_compiled": {}, "_run": None}

    def evaluate(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        # Compiled code holds the parameters that the function read, so it serves for one run only.
        algorithm = kwargs.get("algorithm")
        run = algorithm and (id(algorithm), getattr(algorithm, "start_time", None))
        if run and run != self._run:
            self._compiled, self._run = {}, run
        self._is_in_run = bool(run)
        try:
            return super().evaluate(X, *args, **kwargs)
        finally:
            self._is_in_run = False

    def _values(self, X: Floats) -> dict[str, Floats]:
        return self._in_batches(self._outputs, X)

    def _with_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        return self._in_batches(self._outputs_and_jacobians, X)

    def _pulled(self, X: Floats, seeds: Floats) -> Floats:
        return self._for_each_seed(self._reverse, X, seeds)

    def _pushed(self, X: Floats, seeds: Floats) -> Floats:
        return self._for_each_seed(self._forward, X, seeds)

    def _for_each_seed(self, method: Callable, X: Floats, seeds: Floats) -> Floats:
        """Each seed gets a row of the batch, beside its point, so no new shape is compiled."""
        count, k, size = seeds.shape
        rows = np.hstack([X.repeat(k, axis=0), seeds.reshape(-1, size)])
        return np.asarray(self._in_batches(method, rows), float).reshape(count, k, -1)

    def _reverse(self, rows: Any) -> Any:
        import jax

        return jax.vjp(self._joined, rows[:, : self.n_var])[1](rows[:, self.n_var :])[0]

    def _forward(self, rows: Any) -> Any:
        import jax

        return jax.jvp(self._joined, [rows[:, : self.n_var]], [rows[:, self.n_var :]])[1]

    def _joined(self, x: Any) -> Any:
        import jax

        outputs = self._outputs(x)
        return jax.numpy.hstack([outputs[key].astype(x.dtype) for key in output_sizes(self)])

    def _outputs(self, x: Any) -> dict[str, Any]:
        return self._named(self.function(x), len(x))

    def _outputs_and_jacobians(self, x: Any) -> tuple[dict[str, Any], Any]:
        import jax

        def sums(x: Any) -> tuple[Any, dict[str, Any]]:
            # Points do not interact, so a column's sum has each point's gradient in its row.
            outputs = self._outputs(x)
            columns = [outputs[key].astype(x.dtype).sum(axis=0) for key in output_sizes(self)]
            return jax.numpy.concatenate(columns), outputs

        J, outputs = jax.jacrev(sums, has_aux=True)(x)
        return outputs, J.transpose(1, 0, 2)

    def _in_batches(self, method: Callable, X: Floats) -> Any:
        import jax

        small, large = _BATCH_SIZES
        parts, start = [], 0
        while start < len(X):
            size = small if len(X) - start <= _MOST_SMALL_BATCHES * small else large
            parts.append(self._call(method, np.resize(X[start : start + size], (size, X.shape[1]))))
            start += size
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[: len(X)], *parts)

    def _call(self, method: Callable, X: Floats) -> Any:
        import jax

        name = method.__name__
        # Only a run asks for products.
        if not (self._is_in_run or name in ("_reverse", "_forward")):
            return method(jax.numpy.asarray(X))
        if name not in self._compiled:
            self._compiled[name] = jax.jit(lambda X: method(X))  # JAX would know the method again
        try:
            return self._compiled[name](X)
        except Exception:  # it may need its values, to branch or slice. A true error comes again
            self._compiled[name] = lambda X: method(jax.numpy.asarray(X))
            return self._compiled[name](X)
