"""A PyTorch module's weights as one vector. It needs PyTorch, and so is imported late."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from ..core.arrays import Floats

# Starts are scattered by this share of a tensor's typical weight. They then differ, but keep what
# the module has learned.
_SCATTER = 0.1
_REENTRANT = (
    "The losses use torch.utils.checkpoint with use_reentrant=True, which hides weights from "
    "torch.autograd.grad. Pass use_reentrant=False."
)
# PyTorch's warning is the only sign of a reentrant checkpoint whose inputs are all data.
_CHECKPOINT_OF_DATA = "None of the inputs have requires_grad=True"


class WeightsToLosses(torch.nn.Module):
    """A module and its losses, which are called while the module holds other weights.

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
        if not all(p.is_floating_point() for p in self._trainable()):
            raise ValueError("The module's weights must be real numbers. Freeze the others.")

    def __deepcopy__(self, memo: dict) -> "WeightsToLosses":
        """Copies share the module, since a loss that closes over it would not see a copy."""
        return self

    def forward(self) -> dict[str, Any]:
        """The outputs at the module's present weights, as a batch of one."""
        result = self.scored()
        outputs = result if isinstance(result, Mapping) else {"F": result}
        if "F" not in outputs:
            raise ValueError(
                f"The losses come in a dictionary of {list(outputs)}. Return them as a list, or "
                "under the key 'F'."
            )
        rows = {key: torch.stack([_as_row(value, key)]) for key, value in outputs.items()}
        self._check_graph(list(rows.values()))
        return rows

    @contextmanager
    def temporarily_loaded(self, x: Floats) -> Iterator[list[Any]]:
        """Load x for the time of a call and its backward passes, and yield the parameters.

        They are the module's own, so the losses see what they would see after `load`, however
        they reach them. Afterwards their values and `.grad`, and the buffers, are as they were.
        """
        with ExitStack() as undo:
            tensors = self._trainable()
            undo.callback(_write, tensors, [tensor.detach().clone() for tensor in tensors])
            _write(tensors, _split(x, tensors))
            for tensor in tensors:
                undo.callback(tensor.requires_grad_, tensor.requires_grad)
                undo.callback(setattr, tensor, "grad", tensor.grad)
                tensor.requires_grad = True
                tensor.grad = None
            self._swap_buffers_for_copies(undo)
            yield tensors

    def _swap_buffers_for_copies(self, undo: ExitStack) -> None:
        """The copies take any update, such as that of batch normalisation after `train()`."""
        copies = {buffer: buffer.clone() for buffer in self.buffers()}
        for part in self.modules():
            for name, buffer in list(part.named_buffers(recurse=False, remove_duplicate=False)):
                undo.callback(setattr, part, name, buffer)
                setattr(part, name, copies[buffer])

    def weights(self) -> Floats:
        return torch.cat([p.detach().cpu().double().flatten() for p in self._trainable()]).numpy()

    def load(self, x: Floats) -> None:
        tensors = self._trainable()
        _write(tensors, _split(x, tensors))

    def starts(self, count: int, random: Generator) -> Floats:
        """The module's own weights, and others scattered about them."""
        x = self.weights()
        sizes = [tensor.numel() for tensor in self._trainable()]
        parts = np.split(x, np.cumsum(sizes)[:-1])
        root_mean_squares = [np.sqrt(part @ part / max(len(part), 1)) for part in parts]
        # Weights that are all zero have no typical size, and are scattered as if that were 1.
        deviations = _SCATTER * np.repeat(root_mean_squares, sizes) if x.any() else _SCATTER
        return np.vstack([x, x + deviations * random.normal(size=(count - 1, len(x)))])

    def _trainable(self) -> list[Any]:
        return [self.scored.get_parameter(name) for name in self.names]

    def _check_graph(self, outputs: list[Any]) -> None:
        """Refuse losses whose gradients in the weights would be missing, without any error."""
        nodes = _graph_nodes(outputs)
        if any(node.name() == "CheckpointFunctionBackward" for node in nodes):
            raise ValueError(_REENTRANT)
        leaves = {node.variable for node in nodes if hasattr(node, "variable")}
        parameters = {leaf for leaf in leaves if isinstance(leaf, torch.nn.Parameter)}
        if parameters and parameters.isdisjoint(self._trainable()):
            raise ValueError(
                "The losses use the weights of another module, such as the original of a copy. "
                "Compute them from the module that the function gets as its argument."
            )


class _Scored(torch.nn.Module):
    """A module whose `forward` is its losses."""

    def __init__(self, module: Any, losses: Callable) -> None:
        super().__init__()
        self.module = module
        # If `losses` is a module itself, the list keeps its weights from becoming variables.
        self.losses = [losses]

    def forward(self) -> Any:
        return self.losses[0](self.module)


@contextmanager
def refusing_checkpoints_of_data() -> Iterator[None]:
    """Turn PyTorch's warning of a reentrant checkpoint into an error that names the cure."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", _CHECKPOINT_OF_DATA)
        try:
            yield
        except UserWarning as warning:
            if str(warning).startswith(_CHECKPOINT_OF_DATA):
                raise ValueError(_REENTRANT) from None
            raise


def _split(x: Floats, tensors: list[Any]) -> list[Any]:
    """The parts of x, in the shapes of these tensors."""
    parts = torch.tensor(x).split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)]


def _write(tensors: list[Any], values: list[Any]) -> None:
    for tensor, value in zip(tensors, values, strict=True):
        tensor.data.copy_(value)  # A write through `data` leaves the user's own graphs valid.
    torch.clear_autocast_cache()  # It holds casts of the former weights.


def _graph_nodes(outputs: list[Any]) -> set[Any]:
    """All of PyTorch's graph that leads to these tensors."""
    nodes = set()
    unvisited = [output.grad_fn for output in outputs]
    while unvisited:
        node = unvisited.pop()
        if node is not None and node not in nodes:
            nodes.add(node)
            unvisited += [parent for parent, _ in node.next_functions]
    return nodes


def _as_row(value: Any, key: str) -> Any:
    """One output of the losses as a tensor. F, G and H are flattened."""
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
