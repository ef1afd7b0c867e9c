"""A problem made from a PyTorch function or module."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.variables import output_sizes
from .framework import SIZES, FrameworkProblem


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
    _needs_single_precision = False  # or whichever less precise type the function's tensors have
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
        sizes = {option: outputs[key].shape[1] for key, option in SIZES if key in outputs}
        if kwargs.get("n_var", len(x)) != len(x):
            raise ValueError(f"The module has {len(x)} weights to train. Leave out n_var.")
        return cls(function, **{"n_var": len(x), **sizes, **kwargs})

    def load(self, x: Floats) -> None:
        """Put one design into the module of `from_module`."""
        if not self._is_of_weights:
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
    def _is_of_weights(self) -> bool:
        from .torch_module import WeightsToLosses

        return isinstance(self.function, WeightsToLosses)

    def _own_starts(self, count: int, random: Generator) -> Floats | None:
        return self.function.starts(count, random) if self._is_of_weights else None  # type: ignore[attr-defined]

    def _values(self, X: Floats) -> dict[str, Floats]:
        """A module's losses are tracked, as in training. A function is spared that cost.

        Either gets the other mode if it fails for this one: `torch.autograd.grad` needs tracking,
        and `numpy()` refuses it.
        """
        tracked = self._is_of_weights if self._tracks_values is None else self._tracks_values
        try:
            return self._values_in_mode(X, tracked=tracked)
        except RuntimeError as error:
            if "grad" not in str(error):
                raise
            values = self._values_in_mode(X, tracked=not tracked)
        self._tracks_values = not tracked
        return values

    def _values_in_mode(self, X: Floats, *, tracked: bool) -> dict[str, Floats]:
        values = []
        for rows in self._batches(X):
            with self._called(X[rows], tracked=tracked) as (_, outputs):
                values.append(_as_arrays(outputs))
        return _concatenated(values)

    def _with_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        values, sizes = [], output_sizes(self)
        J = np.zeros((len(X), sum(sizes.values()), self.n_var))
        for rows in self._batches(X):
            with self._called(X[rows]) as (inputs, outputs):
                values.append(_as_arrays(outputs))
                # Points do not interact, so a column's sum has each point's gradient in its row.
                sums = [total for key in sizes for total in outputs[key].sum(dim=0)]
                for i, total in enumerate(sums):
                    J[rows, i] = _gradient(total, inputs, 1.0).reshape(-1, self.n_var)
        return _concatenated(values), J

    def _pulled(self, X: Floats, seeds: Floats) -> Floats:
        products = np.zeros((*seeds.shape[:2], self.n_var))
        for rows in self._batches(X):
            with self._called(X[rows]) as (inputs, outputs):
                y = self._joined(outputs)
                for k in range(seeds.shape[1]):
                    products[rows, k] = _gradient(y, inputs, seeds[rows, k]).reshape(-1, self.n_var)
        return products

    def _pushed(self, X: Floats, seeds: Floats) -> Floats:
        import torch

        if self._is_of_weights:
            raise NotImplementedError("a module's losses are differentiated in reverse mode only")
        with self._called(X) as ([x], outputs):
            y = self._joined(outputs).to(x.dtype)
            # The backward pass is linear in its seed, so its own backward pass goes forward.
            weights = np.random.default_rng(0).uniform(1, 2, y.shape)
            seed = torch.tensor(weights, dtype=y.dtype, device=y.device, requires_grad=True)
            [pulled] = torch.autograd.grad(y, x, seed, create_graph=True)
            passes = [_gradient(pulled, [seed], each) for each in seeds.swapaxes(0, 1)]
        pushed = np.stack([each.reshape(y.shape) for each in passes], axis=1)
        # A backward rule that cannot be differentiated drops out silently, and u'(Jv) shows it.
        forward, reverse = pushed * weights[:, None], seeds * _as_array(pulled)[:, None]
        sizes = np.abs(forward).sum(axis=2) + np.abs(reverse).sum(axis=2)
        gaps = np.abs(forward.sum(axis=2) - reverse.sum(axis=2))
        if (gaps > torch.finfo(y.dtype).eps ** 0.5 * sizes).any():
            raise NotImplementedError("the function has a backward rule only")
        return pushed

    def _joined(self, outputs: dict[str, Any]) -> Any:
        """F, G and H side by side."""
        import torch

        return torch.cat([outputs[key] for key in output_sizes(self)], dim=1)

    def _batches(self, X: Floats) -> list[slice]:
        """The rows of each call. A module holds the weights of one point at a time."""
        return [slice(i, i + 1) for i in range(len(X))] if self._is_of_weights else [slice(None)]

    @contextmanager
    def _called(
        self, X: Floats, *, tracked: bool = True
    ) -> Iterator[tuple[list[Any], dict[str, Any]]]:
        """Yields the tensors that hold X, and the outputs.

        Backward passes belong inside the block, since a checkpoint runs the modules again in them.
        """
        import torch

        held = list(_held_by(self.function, 3, set()))
        modules = [thing for thing in held if isinstance(thing, torch.nn.Module)]
        with torch.inference_mode(False), torch.set_grad_enabled(tracked), _evaluating(modules):
            if self._is_of_weights:
                with self.function.lent(X[0]) as parameters:  # type: ignore[attr-defined]
                    yield parameters, self._named(self.function(), 1)
            else:
                tensors = chain(*(chain(m.parameters(), m.buffers()) for m in modules), held)
                reals = [t for t in tensors if torch.is_tensor(t) and t.is_floating_point()]
                yield self._call_like(X, reals, tracked=tracked)

    def _call_like(
        self, X: Floats, tensors: list[Any], *, tracked: bool
    ) -> tuple[list[Any], dict[str, Any]]:
        """Call the function in the most precise type of these tensors, or else in the first's."""
        import torch

        dtypes = [tensor.dtype for tensor in tensors] or [torch.float64]
        precise = min(dtypes, key=lambda dtype: torch.finfo(dtype).eps)
        # A function with float64 may make float32 tensors as it goes, or hold them out of sight.
        other = torch.float32 if dtypes[0] == torch.float64 else dtypes[0]
        device = tensors[0].device if tensors else None

        def call(dtype: Any) -> tuple[list[Any], dict[str, Any]]:
            x = torch.tensor(X, dtype=dtype, device=device, requires_grad=tracked)
            return [x], self._named(_on_a_copy(self.function, x), len(X))

        if self._needs_single_precision:
            return call(other)
        try:
            return call(precise)
        except (RuntimeError, ValueError) as error:
            if precise == other or not re.search("type|double", str(error), re.IGNORECASE):
                raise
        result = call(other)
        self._needs_single_precision = True
        return result


class _Unsized(TorchProblem):
    """Takes outputs of any size, so that `from_module` can count them."""

    def _named(self, result: Any, count: int) -> dict[str, Any]:
        return result


def _on_a_copy(function: Callable, x: Any) -> Any:
    """The function may write into a copy. Only one that sets `x.requires_grad` needs x itself."""
    try:
        return function(x.clone())
    except RuntimeError as error:
        if "requires_grad flags of leaf variables" not in str(error):
            raise
    return function(x)


def _gradient(y: Any, inputs: list[Any], seed: Floats | float) -> Floats:
    """That of sum(seed * y) in all the inputs, as one vector."""
    import torch

    found: Any = [None] * len(inputs)
    if y.requires_grad:
        weights = torch.tensor(seed, dtype=y.dtype, device=y.device)
        found = torch.autograd.grad(y, inputs, weights, retain_graph=True, allow_unused=True)
    parts = [
        np.zeros(x.numel()) if part is None else _as_array(part.to_dense()).ravel()
        for x, part in zip(inputs, found, strict=True)
    ]
    return np.concatenate(parts)


def _concatenated(batches: list[dict[str, Any]]) -> dict[str, Any]:
    if len(batches) == 1:
        return batches[0]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _held_by(thing: Any, depth: int, seen: set[int]) -> Iterator[Any]:
    """The modules and tensors that a function or an object refers to."""
    import torch

    if id(thing) in seen:
        return
    seen.add(id(thing))
    if isinstance(thing, torch.nn.Module | torch.Tensor):
        yield thing
    elif depth:
        for part in _parts(thing):
            yield from _held_by(part, depth - 1, seen)


def _parts(thing: Any) -> list:
    if isinstance(thing, list | tuple | dict):
        return list(thing.values() if isinstance(thing, dict) else thing)[:100]
    parts = [getattr(thing, "__self__", None), getattr(thing, "func", None)]
    if hasattr(thing, "func"):  # a partial
        parts += [*getattr(thing, "args", ()), *getattr(thing, "keywords", {}).values()]
    if hasattr(thing, "__code__"):
        parts += [c.cell_contents for c in thing.__closure__ or () if c != type(c)()]
        parts += [*(thing.__defaults__ or ()), *map(thing.__globals__.get, thing.__code__.co_names)]
    parts += getattr(thing, "__dict__", {}).values()
    return [part for part in parts if not isinstance(part, type | type(np))]


@contextmanager
def _evaluating(modules: list[Any]) -> Iterator[None]:
    modes = [(part, part.training) for module in modules for part in module.modules()]
    for part, _ in modes:
        part.training = False
    try:
        yield
    finally:
        for part, mode in modes:
            part.training = mode


def _as_array(value: Any) -> Any:
    if not hasattr(value, "detach"):
        return value
    value = value.detach().cpu()
    return (value.double() if value.is_floating_point() else value).numpy()


def _as_arrays(outputs: dict[str, Any]) -> dict[str, Any]:
    return {key: _as_array(value) for key, value in outputs.items()}
