"""A PyTorch module's weights as one vector. It needs PyTorch, and so is imported late."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from ..core.arrays import Floats

_SCATTER = 0.1  # of a tensor's typical weight: the starts differ, and keep what it has learned


class WeightsToLosses(torch.nn.Module):
    """Maps weights (N, n) to the losses of a module that has them. The module is never written to.

    Weights are in the order of `named_parameters()`, without those that are frozen.
    """

    def __init__(self, module: Any, losses: Callable) -> None:
        super().__init__()
        if not isinstance(module, torch.nn.Module):
            raise TypeError(f"from_module needs a torch.nn.Module object, not {module!r}.")
        if not callable(losses):
            raise TypeError("from_module needs a function that maps the module to its losses.")
        self.scored = _Scored(module, losses)
        self.names = [name for name, p in self.scored.named_parameters() if p.requires_grad]
        if not self.names:
            raise ValueError("The module has no parameter with requires_grad. Unfreeze some.")
        if not all(p.is_floating_point() for p in self._tensors()):
            raise ValueError("The module's weights must be real numbers. Freeze the others.")

    def forward(self, X: Any) -> dict[str, Any]:
        rows = [self._at(x) for x in X.unbind()]
        return {key: torch.stack([row[key] for row in rows]) for key in rows[0]}

    def weights(self) -> Floats:
        return torch.cat([p.detach().cpu().double().flatten() for p in self._tensors()]).numpy()

    def load(self, x: Floats) -> None:
        with torch.no_grad():
            for tensor, part in zip(self._tensors(), self._split(torch.tensor(x)), strict=True):
                tensor.copy_(part)

    def starts(self, count: int, random: Generator) -> Floats:
        """The module's own weights, and others scattered about them."""
        x, sizes = self.weights(), [p.numel() for p in self._tensors()]
        typical = [
            np.sqrt(part @ part / max(len(part), 1)) for part in np.split(x, np.cumsum(sizes)[:-1])
        ]
        moves = _SCATTER * np.repeat(typical, sizes) if x.any() else _SCATTER
        return np.vstack([x, x + moves * random.normal(size=(count - 1, len(x)))])

    def _tensors(self) -> list[Any]:
        return [self.scored.get_parameter(name) for name in self.names]

    def _split(self, x: Any) -> list[Any]:
        tensors = self._tensors()
        parts = zip(x.split([p.numel() for p in tensors]), tensors, strict=True)
        return [part.view(p.shape).to(p.device, p.dtype) for part, p in parts]

    def _at(self, x: Any) -> dict[str, Any]:
        # Copies of the buffers take any update, as that of batch normalisation after `train()`.
        lent = {id(buffer): buffer.clone() for buffer in self.scored.buffers()}
        lent.update(zip(map(id, self._tensors()), self._split(x), strict=True))
        # Each place is named once: PyTorch would not restore a layer that it met under two names.
        state = {
            name: lent[id(tensor)]
            for prefix, part in self.scored.named_modules()
            for members in (part.named_parameters, part.named_buffers)
            for name, tensor in members(prefix, recurse=False, remove_duplicate=False)
            if id(tensor) in lent
        }
        result = torch.func.functional_call(self.scored, state, (), tie_weights=False)
        outputs = result if isinstance(result, Mapping) else {"F": result}
        if "F" not in outputs:
            raise ValueError(
                f"The losses come in a dictionary of {list(outputs)}. Return them as a list, or "
                "under the key 'F'."
            )
        return {key: _as_row(value, key) for key, value in outputs.items()}


class _Scored(torch.nn.Module):
    """`functional_call` lends weights for one call of `forward`, so that is where the losses go."""

    def __init__(self, module: Any, losses: Callable) -> None:
        super().__init__()
        self.module, self.losses = module, [losses]  # in a list, lest a loss's weights be counted

    def forward(self) -> Any:
        return self.losses[0](self.module)


def _as_row(value: Any, key: str) -> Any:
    parts = list(value) if isinstance(value, list | tuple) else [value]
    if key not in ("F", "G", "H"):
        return torch.as_tensor(value)
    if not parts or not all(map(torch.is_tensor, parts)):
        raise TypeError(
            f"The losses must be PyTorch tensors, but {key} is {value!r:.80}. Leave out item() "
            "and numpy(), which cut the gradient."
        )
    if key == "F" and len(parts) > 1 and any(part.numel() != 1 for part in parts):
        shapes = [tuple(part.shape) for part in parts]
        raise ValueError(
            f"Each loss must be one number, but they have shapes {shapes}. Take means."
        )
    return torch.cat([part.reshape(-1) for part in parts])
