"""FrontMGD's operators. Their priority phases come in the order of `OPERATORS`."""

from .base import Operator
from .baseline import Genetic, Mutation, Recombination
from .cma_es import CovarianceAdaptation
from .continuation import Continuation
from .interpolation import Interpolation
from .linear_descent import LinearDescent
from .mixed_integer import MixedInteger
from .reference_solves import ReferenceSolves
from .sizing import Sizing
from .surrogate import Surrogate
from .sweeps import Sweeps

OPERATORS: list[type[Operator]] = [
    Surrogate,
    MixedInteger,
    Sizing,
    Continuation,
    Sweeps,
    ReferenceSolves,
    LinearDescent,
    Interpolation,
    Recombination,
    Mutation,
    CovarianceAdaptation,
    Genetic,
]

__all__ = ["OPERATORS", "Operator"]
