"""FrontMGD's operators, one to a file, in the order of their opening plays."""

from .aimed_blends import AimedBlends
from .aimed_solves import AimedSolves
from .base import Operator
from .continuation import Continuation
from .covariance import CovarianceAdaptation
from .linear_descent import LinearDescent
from .mixed_integer import MixedInteger
from .mutation import Mutation
from .recombination import Recombination
from .screening import Screening
from .sizing import Sizing
from .surrogate import Surrogate
from .walk import Walk

OPERATORS: list[type[Operator]] = [
    Surrogate,
    MixedInteger,
    Sizing,
    Continuation,
    Walk,
    AimedSolves,
    LinearDescent,
    AimedBlends,
    Recombination,
    Mutation,
    Screening,
    CovarianceAdaptation,
]

__all__ = ["OPERATORS", "Operator"]
