"""A problem made from a JAX function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.variables import output_sizes
from .framework import FrameworkProblem

# JAX compiles a function anew for each shape. So every batch is cut and padded to these two sizes.
_SMALL_BATCH = 8
_LARGE_BATCH = 128
# More rows than fill this many small batches go into one large batch, which saves calls.
_MAX_SMALL_BATCHES = 3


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
    _run: Any = None  # This identifies the run for which `_compiled` holds code.
    _is_in_run = False

    def __init__(self, function: Callable, **kwargs: Any) -> None:
        super().__init__(function, **kwargs)
        self._compiled: dict[str, Callable] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_compiled": {}, "_run": None}

    def evaluate(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        # Compiled code holds the parameters that the function read, so it serves for one run only.
        algorithm = kwargs.get("algorithm")
        if algorithm:
            run = (id(algorithm), getattr(algorithm, "start_time", None))
            if run != self._run:
                self._compiled = {}
                self._run = run
        self._is_in_run = bool(algorithm)
        try:
            return super().evaluate(X, *args, **kwargs)
        finally:
            self._is_in_run = False

    def _values(self, X: Floats) -> dict[str, Floats]:
        return self._in_batches(self._outputs, X, compiled=self._is_in_run)

    def _values_and_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        return self._in_batches(self._outputs_and_jacobians, X, compiled=self._is_in_run)

    def _vector_jacobian_products(self, X: Floats, vectors: Floats) -> Floats:
        return self._for_each_vector(self._reverse_mode, X, vectors)

    def _jacobian_vector_products(self, X: Floats, vectors: Floats) -> Floats:
        return self._for_each_vector(self._forward_mode, X, vectors)

    def _for_each_vector(self, method: Callable, X: Floats, vectors: Floats) -> Floats:
        """Each vector gets a row of the batch, beside its point, so no new shape is compiled."""
        n_points, n_vectors, size = vectors.shape
        pairs = np.hstack([X.repeat(n_vectors, axis=0), vectors.reshape(-1, size)])
        products = self._in_batches(method, pairs, compiled=True)  # Only a run asks for products.
        return np.asarray(products, float).reshape(n_points, n_vectors, -1)

    def _in_batches(self, method: Callable, X: Floats, *, compiled: bool) -> Any:
        """Apply the method to batches of fixed sizes, and join its results."""
        import jax

        results = []
        start = 0
        while start < len(X):
            n_left = len(X) - start
            size = _SMALL_BATCH if n_left <= _MAX_SMALL_BATCHES * _SMALL_BATCH else _LARGE_BATCH
            batch = np.resize(X[start : start + size], (size, X.shape[1]))  # It repeats the rows.
            if compiled:
                results.append(self._call_compiled(method, batch))
            else:
                results.append(method(jax.numpy.asarray(batch)))
            start += size
        return jax.tree.map(lambda *blocks: np.concatenate(blocks)[: len(X)], *results)

    def _call_compiled(self, method: Callable, X: Floats) -> Any:
        import jax

        name = method.__name__
        if name not in self._compiled:
            # The lambda is a new function, so JAX does not reuse the code of an earlier run.
            self._compiled[name] = jax.jit(lambda X: method(X))
        try:
            return self._compiled[name](X)
        except Exception:
            # A function that branches or slices by its values cannot be compiled. Any other error
            # is raised again by the next call.
            self._compiled[name] = lambda X: method(jax.numpy.asarray(X))
            return self._compiled[name](X)

    # The methods below take and return JAX's arrays, and are the ones that get compiled.

    def _outputs(self, x: Any) -> dict[str, Any]:
        return self._as_outputs(self.function(x), len(x))

    def _outputs_and_jacobians(self, x: Any) -> tuple[dict[str, Any], Any]:
        import jax

        def column_sums(x: Any) -> tuple[Any, dict[str, Any]]:
            # Points do not interact, so the gradient of a column's sum has each point's in its row.
            outputs = self._outputs(x)
            sums = [outputs[key].astype(x.dtype).sum(axis=0) for key in output_sizes(self)]
            return jax.numpy.concatenate(sums), outputs

        J, outputs = jax.jacrev(column_sums, has_aux=True)(x)
        return outputs, J.transpose(1, 0, 2)

    def _stacked_outputs(self, x: Any) -> Any:
        """F, G and H side by side."""
        import jax

        outputs = self._outputs(x)
        return jax.numpy.hstack([outputs[key].astype(x.dtype) for key in output_sizes(self)])

    def _reverse_mode(self, pairs: Any) -> Any:
        import jax

        x = pairs[:, : self.n_var]
        vectors = pairs[:, self.n_var :]
        _, vjp = jax.vjp(self._stacked_outputs, x)
        (products,) = vjp(vectors)
        return products

    def _forward_mode(self, pairs: Any) -> Any:
        import jax

        x = pairs[:, : self.n_var]
        vectors = pairs[:, self.n_var :]
        _, products = jax.jvp(self._stacked_outputs, [x], [vectors])
        return products
