"""A network with two heads, which names both of two patterns that were added under noise."""

import torch

N_INPUTS, N_CLASSES, BATCH = 40, 10, 128
_NOISE, _SIZES = 2.0, (10_000, 5000, 5000)


class TwoTasks:
    """The seed draws the data, the first weights and the batches.

    Attributes:
        training, validation, held_out: Inputs (N, N_INPUTS) and their two labels (N, 2).
    """

    def __init__(self, seed: int, width: int = 16) -> None:
        torch.manual_seed(seed)
        patterns = torch.randn(2, N_CLASSES, N_INPUTS) * 0.7
        labels = torch.randint(N_CLASSES, (sum(_SIZES), 2))
        inputs = patterns[0, labels[:, 0]] + patterns[1, labels[:, 1]]
        inputs = (inputs + _NOISE * torch.randn_like(inputs)) / _NOISE
        parts = zip(inputs.split(_SIZES), labels.split(_SIZES), strict=True)
        self.training, self.validation, self.held_out = parts
        self.network = torch.nn.Sequential(
            torch.nn.Linear(N_INPUTS, width),
            torch.nn.ReLU(),
            torch.nn.Linear(width, 2 * N_CLASSES),
        )

    def on_a_batch(self, network: torch.nn.Module) -> torch.Tensor:
        rows = torch.randint(_SIZES[0], (BATCH,))
        return losses(network, [part[rows] for part in self.training])


def losses(network: torch.nn.Module, data: list[torch.Tensor]) -> torch.Tensor:
    """The two heads' cross-entropies."""
    inputs, labels = data
    scores = network(inputs).reshape(-1, N_CLASSES, 2)
    return torch.nn.functional.cross_entropy(scores, labels, reduction="none").mean(dim=0)
