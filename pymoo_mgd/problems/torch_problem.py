"""A problem made from a PyTorch function or module."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.code_origin import closure_of
from ..core.variables import output_sizes
from .framework import SIZE_OPTIONS, FrameworkProblem

# The search for a function's modules follows this many references. That leads from a method to its
# object, to a list in that, and to a module in the list.
_SEARCH_DEPTH = 3
_MAX_ITEMS_SEARCHED = 100  # A longer list is taken to hold data.


class TorchProblem(FrameworkProblem):
    """A pymoo Problem whose values and exact Jacobians come from PyTorch.

    The modules that it calls run as in `eval()`, so that points do not interact through batch
    normalisation or dropout. Their modes, parameters, buffers and `.grad` are left as they were.

    Args:
        function: Maps a tensor (N, n_var) to F (N, n_obj), or to a dictionary with "F", "G" and
            "H". It gets the device of the tensors that it holds, and the most precise of their
            types that it accepts, or else float64. It may call `torch.autograd.grad` itself.
        **kwargs: Those of pymoo's `Problem`.

    Example:
        >>> import torch
        >>> problem = TorchProblem(torch.nn.Linear(5, 2), n_var=5, n_obj=2, xl=-1.0, xu=1.0)
        >>> problem.evaluate(np.zeros((3, 5)), return_values_of=["dF"]).shape
        (3, 2, 5)
    """

    framework = "torch"
    # Whether the function has refused the most precise type of its tensors.
    _needs_single_precision = False
    # Whether a call for values alone needs PyTorch's gradient mode. None until one mode has failed.
    _tracks_values: bool | None = None

    @classmethod
    def from_module(cls, module: Any, losses: Callable, **kwargs: Any) -> "TorchProblem":
        """A problem whose variables are the module's weights, less those that are frozen.

        Only `load` changes the module. Runs start from its weights, and from others near them.

        Args:
            module: A `torch.nn.Module`.
            losses: Maps the module to its objectives: a list of tensors of one number each, a
                tensor, or a dictionary with "F", "G" and "H". One call here counts them.
            **kwargs: Those of pymoo's `Problem`, such as `xl` and `xu`.
        """
        cls._require_framework()
        from .torch_module import WeightsToLosses, refusing_checkpoints_of_data

        function = WeightsToLosses(module, losses)
        x = function.weights()
        with refusing_checkpoints_of_data():
            outputs = _Unsized(function, n_var=len(x))._values(x[None])
        sizes = {
            option: outputs[key].shape[1] for key, option in SIZE_OPTIONS.items() if key in outputs
        }
        if kwargs.get("n_var", len(x)) != len(x):
            raise ValueError(f"The module has {len(x)} weights to train. Leave out n_var.")
        return cls(function, **{"n_var": len(x), **sizes, **kwargs})

    def load(self, x: Floats) -> None:
        """Put one design into the module of `from_module`."""
        if not self._varies_weights:
            raise TypeError("load() needs a problem that TorchProblem.from_module has made.")
        x = np.array(x, float)
        if x.shape not in ((self.n_var,), (1, self.n_var)):
            raise ValueError(
                f"load() takes one design of {self.n_var} weights, such as res.X[0], but this has "
                f"shape {x.shape}."
            )
        if not np.isfinite(x).all():
            raise ValueError("This design holds NaN or infinity. Load another.")
        self.function.load(x.ravel())  # type: ignore[attr-defined]

    @property
    def _varies_weights(self) -> bool:
        """Whether `from_module` has made it."""
        from .torch_module import WeightsToLosses

        return isinstance(self.function, WeightsToLosses)

    def _own_starts(self, count: int, random: Generator) -> Floats | None:
        """The algorithms ask for these before they draw starts of their own."""
        if not self._varies_weights:
            return None
        return self.function.starts(count, random)  # type: ignore[attr-defined]

    def _values(self, X: Floats) -> dict[str, Floats]:
        """A module's losses run in gradient mode, as in training. A function is spared that cost.

        Either gets the other mode if it fails in this one: `torch.autograd.grad` needs gradient
        mode, and `numpy()` refuses it.
        """
        grad_mode = self._varies_weights if self._tracks_values is None else self._tracks_values
        try:
            return self._values_in_mode(X, grad_mode=grad_mode)
        except RuntimeError as error:
            if "grad" not in str(error):
                raise
            values = self._values_in_mode(X, grad_mode=not grad_mode)
        self._tracks_values = not grad_mode
        return values

    def _values_in_mode(self, X: Floats, *, grad_mode: bool) -> dict[str, Floats]:
        values = []
        for rows in self._batches(X):
            with self._forward_pass(X[rows], grad_mode=grad_mode) as (_, outputs):
                values.append(_as_arrays(outputs))
        return _concatenate(values)

    def _values_and_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        sizes = output_sizes(self)
        values = []
        J = np.zeros((len(X), sum(sizes.values()), self.n_var))
        for rows in self._batches(X):
            with self._forward_pass(X[rows]) as (inputs, outputs):
                values.append(_as_arrays(outputs))
                # Points do not interact, so the gradient of a column's sum has each one's in a row.
                column_sums = [total for key in sizes for total in outputs[key].sum(dim=0)]
                for column, total in enumerate(column_sums):
                    J[rows, column] = _gradient(total, inputs, 1.0).reshape(-1, self.n_var)
        return _concatenate(values), J

    def _vector_jacobian_products(self, X: Floats, vectors: Floats) -> Floats:
        n_points, n_vectors, _ = vectors.shape
        products = np.zeros((n_points, n_vectors, self.n_var))
        for rows in self._batches(X):
            with self._forward_pass(X[rows]) as (inputs, outputs):
                y = self._stacked(outputs)
                for k in range(n_vectors):
                    gradient = _gradient(y, inputs, vectors[rows, k])
                    products[rows, k] = gradient.reshape(-1, self.n_var)
        return products

    def _jacobian_vector_products(self, X: Floats, vectors: Floats) -> Floats:
        """A backward pass is the linear map u -> J'u, so its own backward pass is v -> Jv."""
        import torch

        if self._varies_weights:
            raise NotImplementedError("a module's losses are differentiated in reverse mode only")
        with self._forward_pass(X) as ([x], outputs):
            y = self._stacked(outputs).to(x.dtype)
            # Any u gives the same products. A random one makes the check below meaningful.
            u = np.random.default_rng(0).uniform(1, 2, y.shape)
            u_tensor = torch.tensor(u, dtype=y.dtype, device=y.device, requires_grad=True)
            [JTu] = torch.autograd.grad(y, x, u_tensor, create_graph=True)
            passes = [_gradient(JTu, [u_tensor], v) for v in vectors.swapaxes(0, 1)]
        Jv = np.stack([product.reshape(y.shape) for product in passes], axis=1)
        # A backward rule that cannot be differentiated drops out of Jv without an error.
        # The identity u'(Jv) = v'(J'u) then fails.
        forward_terms = Jv * u[:, None]
        reverse_terms = vectors * _as_array(JTu)[:, None]
        if _sums_differ(forward_terms, reverse_terms, tolerance=torch.finfo(y.dtype).eps ** 0.5):
            raise NotImplementedError("the function has a backward rule only")
        return Jv

    def _stacked(self, outputs: dict[str, Any]) -> Any:
        """F, G and H side by side."""
        import torch

        return torch.cat([outputs[key] for key in output_sizes(self)], dim=1)

    def _batches(self, X: Floats) -> list[slice]:
        """The rows of each call. A module holds the weights of one point at a time."""
        if self._varies_weights:
            return [slice(i, i + 1) for i in range(len(X))]
        return [slice(None)]

    @contextmanager
    def _forward_pass(
        self, X: Floats, *, grad_mode: bool = True
    ) -> Iterator[tuple[list[Any], dict[str, Any]]]:
        """Call the function, and yield the tensors that hold X, and the outputs.

        Backward passes belong inside the block, since a checkpoint runs the modules again in them.
        """
        import torch

        held = list(_modules_and_tensors(self.function, _SEARCH_DEPTH, set()))
        modules = [thing for thing in held if isinstance(thing, torch.nn.Module)]
        with torch.inference_mode(False), torch.set_grad_enabled(grad_mode), _eval_mode(modules):
            if self._varies_weights:
                with self.function.temporarily_loaded(X[0]) as parameters:  # type: ignore[attr-defined]
                    yield parameters, self._as_outputs(self.function(), 1)
            else:
                yield self._call_in_type_of(_real_tensors(modules, held), X, grad_mode=grad_mode)

    def _call_in_type_of(
        self, tensors: list[Any], X: Floats, *, grad_mode: bool
    ) -> tuple[list[Any], dict[str, Any]]:
        """Call the function in the most precise type of these tensors, or else in the first's."""
        import torch

        dtypes = [tensor.dtype for tensor in tensors] or [torch.float64]
        most_precise = min(dtypes, key=lambda dtype: torch.finfo(dtype).eps)
        # A function with float64 may make float32 tensors as it goes, or hold them out of sight.
        less_precise = torch.float32 if dtypes[0] == torch.float64 else dtypes[0]
        device = tensors[0].device if tensors else None

        def call(dtype: Any) -> tuple[list[Any], dict[str, Any]]:
            x = torch.tensor(X, dtype=dtype, device=device, requires_grad=grad_mode)
            return [x], self._as_outputs(_call_on_a_copy(self.function, x), len(X))

        if self._needs_single_precision:
            return call(less_precise)
        try:
            return call(most_precise)
        except (RuntimeError, ValueError) as error:
            is_about_types = re.search("type|double", str(error), re.IGNORECASE)
            if most_precise == less_precise or not is_about_types:
                raise
        result = call(less_precise)
        self._needs_single_precision = True
        return result


class _Unsized(TorchProblem):
    """Takes outputs of any size, so that `from_module` can count them."""

    def _as_outputs(self, result: Any, n_points: int) -> dict[str, Any]:
        return result


def _call_on_a_copy(function: Callable, x: Any) -> Any:
    """The function may write into a copy. Only one that sets `x.requires_grad` needs x itself."""
    try:
        return function(x.clone())
    except RuntimeError as error:
        if "requires_grad flags of leaf variables" not in str(error):
            raise
    return function(x)


def _gradient(y: Any, inputs: list[Any], seed: Floats | float) -> Floats:
    """The gradient of sum(seed * y) with respect to all the inputs, as one vector."""
    import torch

    gradients: Any = [None] * len(inputs)
    if y.requires_grad:
        weights = torch.tensor(seed, dtype=y.dtype, device=y.device)
        gradients = torch.autograd.grad(y, inputs, weights, retain_graph=True, allow_unused=True)
    parts = [
        np.zeros(x.numel()) if gradient is None else _as_array(gradient.to_dense()).ravel()
        for x, gradient in zip(inputs, gradients, strict=True)
    ]
    return np.concatenate(parts)


def _sums_differ(a: Floats, b: Floats, *, tolerance: float) -> bool:
    """Whether any sums along the last axis differ, relative to the sizes of their terms."""
    gaps = np.abs(a.sum(axis=-1) - b.sum(axis=-1))
    sizes = np.abs(a).sum(axis=-1) + np.abs(b).sum(axis=-1)
    return bool((gaps > tolerance * sizes).any())


def _modules_and_tensors(thing: Any, depth: int, seen: set[int]) -> Iterator[Any]:
    """Those that a function or an object refers to, through at most `depth` references."""
    import torch

    if id(thing) in seen:
        return
    seen.add(id(thing))
    if isinstance(thing, torch.nn.Module | torch.Tensor):
        yield thing
    elif depth:
        for part in _referents(thing):
            yield from _modules_and_tensors(part, depth - 1, seen)


def _referents(thing: Any) -> list:
    """What a container, a method, a partial, a function or an object refers to directly."""
    if isinstance(thing, list | tuple | dict):
        items = thing.values() if isinstance(thing, dict) else thing
        return list(islice(items, _MAX_ITEMS_SEARCHED))
    parts = [getattr(thing, "__self__", None)]
    if hasattr(thing, "func"):  # It is a partial.
        parts += [thing.func, *getattr(thing, "args", ()), *getattr(thing, "keywords", {}).values()]
    if hasattr(thing, "__code__"):
        parts += closure_of(thing)
        parts += thing.__defaults__ or ()
        parts += [thing.__globals__.get(name) for name in thing.__code__.co_names]
    parts += getattr(thing, "__dict__", {}).values()
    return [part for part in parts if not isinstance(part, type | ModuleType)]


def _real_tensors(modules: list[Any], held: list[Any]) -> list[Any]:
    """The floating-point parameters and buffers of the modules, and then such tensors in `held`."""
    import torch

    tensors = []
    for module in modules:
        tensors += [*module.parameters(), *module.buffers()]
    tensors += filter(torch.is_tensor, held)
    return [tensor for tensor in tensors if tensor.is_floating_point()]


@contextmanager
def _eval_mode(modules: list[Any]) -> Iterator[None]:
    """Run the modules as after `eval()`, and then give each of their parts its own mode back."""
    modes = [(part, part.training) for module in modules for part in module.modules()]
    for part, _ in modes:
        part.training = False
    try:
        yield
    finally:
        for part, mode in modes:
            part.training = mode


def _as_array(value: Any) -> Any:
    """A tensor as a NumPy array. Anything else is returned as it is."""
    if not hasattr(value, "detach"):
        return value
    value = value.detach().cpu()
    return (value.double() if value.is_floating_point() else value).numpy()


def _as_arrays(outputs: dict[str, Any]) -> dict[str, Any]:
    return {key: _as_array(value) for key, value in outputs.items()}


def _concatenate(batches: list[dict[str, Any]]) -> dict[str, Any]:
    if len(batches) == 1:
        return batches[0]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
