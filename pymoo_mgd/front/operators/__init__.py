"""FrontMGD's operators, one to a file, in the order of their openings."""

from .aimed_blends import AimedBlends
from .aimed_solves import AimedSolves
from .base import Operator
from .continuation import Continuation
from .covariance import CovarianceAdaptation
from .genetic import Genetic
from .linear_descent import LinearDescent
from .mixed_integer import MixedInteger
from .mutation import Mutation
from .recombination import Recombination
from .sizing import Sizing
from .surrogate import Surrogate

OPERATORS: list[type[Operator]] = [
    Surrogate,
    MixedInteger,
    Sizing,
    Continuation,
    AimedSolves,
    LinearDescent,
    AimedBlends,
    Recombination,
    Mutation,
    CovarianceAdaptation,
    Genetic,
]

__all__ = ["OPERATORS", "Operator"]
