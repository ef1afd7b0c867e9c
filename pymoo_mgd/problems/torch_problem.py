"""A problem made from a PyTorch function or module."""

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
            "H". It gets the type and device of the tensors that it holds, or else float64.
        **kwargs: Those of pymoo's `Problem`.

    Example:
        >>> import torch
        >>> problem = TorchProblem(torch.nn.Linear(5, 2), n_var=5, n_obj=2, xl=-1.0, xu=1.0)
        >>> problem.evaluate(np.zeros((3, 5)), return_values_of=["dF"]).shape
        (3, 2, 5)
    """

    framework = "torch"

    def __init__(self, function: Callable, **kwargs: Any) -> None:
        super().__init__(function, **kwargs)
        self._needs_single_precision = False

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
        import torch

        from .torch_module import WeightsToLosses

        function = WeightsToLosses(module, losses)
        x = function.weights()
        with torch.no_grad(), _evaluating([function]):
            outputs = function(torch.tensor(x[None]))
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
        import torch

        with torch.no_grad():
            return _as_arrays(self._call(X, tracked=False)[1])

    def _with_jacobians(self, X: Floats) -> tuple[dict[str, Floats], Floats]:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            x, outputs = self._call(X, tracked=True)
            rows = []
            # Points do not interact, so a column's sum has each point's gradient in its row.
            for column in (c for key in output_sizes(self) for c in outputs[key].sum(dim=0)):
                found = None
                if column.requires_grad:
                    [found] = torch.autograd.grad(column, x, retain_graph=True, allow_unused=True)
                rows.append(torch.zeros_like(x) if found is None else found)
        return _as_arrays(outputs), _as_array(torch.stack(rows, dim=1))

    def _pulled(self, X: Floats, seeds: Floats) -> Floats:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            return _passes(*self._joined(X), seeds)

    def _pushed(self, X: Floats, seeds: Floats) -> Floats:
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            x, y = self._joined(X)
            # The backward pass is linear in its seed, so its own backward pass goes forward.
            weights = np.random.default_rng(0).uniform(1, 2, y.shape)
            seed = torch.tensor(weights, dtype=y.dtype, device=y.device, requires_grad=True)
            [pulled] = torch.autograd.grad(y, x, seed, create_graph=True)
            pushed = _passes(seed, pulled, seeds, strict=True)
        # A backward rule that cannot be differentiated drops out silently, and u'(Jv) shows it.
        forward, reverse = pushed * weights[:, None], seeds * _as_array(pulled)[:, None]
        sizes = np.abs(forward).sum(axis=2) + np.abs(reverse).sum(axis=2)
        gaps = np.abs(forward.sum(axis=2) - reverse.sum(axis=2))
        if (gaps > torch.finfo(y.dtype).eps ** 0.5 * sizes).any():
            raise NotImplementedError("the function has a backward rule only")
        return pushed

    def _joined(self, X: Floats) -> tuple[Any, Any]:
        """The tracked input, and F, G and H side by side."""
        import torch

        x, outputs = self._call(X, tracked=True)
        return x, torch.cat([outputs[key].to(x.dtype) for key in output_sizes(self)], dim=1)

    def _call(self, X: Floats, *, tracked: bool) -> tuple[Any, dict[str, Any]]:
        import torch

        held = list(_held_by(self.function, 3, set()))
        modules = [thing for thing in held if isinstance(thing, torch.nn.Module)]
        tensors = chain(*(chain(m.parameters(), m.buffers()) for m in modules), held)
        like = next((t for t in tensors if torch.is_tensor(t) and t.is_floating_point()), None)
        dtype, device = (torch.float64, None) if like is None else (like.dtype, like.device)

        def call(dtype: Any) -> tuple[Any, dict[str, Any]]:
            x = torch.tensor(X, dtype=dtype, device=device, requires_grad=tracked)
            with _evaluating(modules):
                return x, self._named(self.function(x.clone()), len(X))  # it may write into x

        try:
            return call(torch.float32 if self._needs_single_precision else dtype)
        except RuntimeError as error:
            # The function may make float32 tensors as it goes, or hold them out of sight.
            if dtype != torch.float64 or "double" not in str(error).lower():
                raise
        result = call(torch.float32)
        self._needs_single_precision = True
        return result


def _passes(x: Any, y: Any, seeds: Floats, *, strict: bool = False) -> Floats:
    """A backward pass from y to x for each of the seeds (N, k, size of y)."""
    import torch

    products = np.zeros((*seeds.shape[:2], x.shape[1]))
    for k in range(seeds.shape[1] if strict or y.requires_grad else 0):
        seed = torch.as_tensor(seeds[:, k], dtype=y.dtype, device=y.device)
        [found] = torch.autograd.grad(y, x, seed, retain_graph=True, allow_unused=not strict)
        products[:, k] = 0.0 if found is None else _as_array(found)
    return products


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
