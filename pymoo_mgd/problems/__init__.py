"""The paper's test problems, and problems made from PyTorch and JAX functions."""

from .jax_problem import JaxProblem
from .paper import FonsecaFleming, Viennet
from .torch_problem import TorchProblem

__all__ = ["FonsecaFleming", "JaxProblem", "TorchProblem", "Viennet"]
