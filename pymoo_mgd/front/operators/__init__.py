"""FrontMGD's operators, one to a file, in the order in which their claims are met."""

from .aimed_blends import AimedBlends
from .aimed_solves import AimedSolves
from .base import Operator
from .basin_hopping import BasinHopping
from .continuation import Continuation
from .covariance import CovarianceAdaptation
from .crossover import Crossover
from .differential import Differential
from .linear_descent import LinearDescent
from .mutation import Mutation
from .screening import Screening
from .surrogate import Surrogate

OPERATORS: list[type[Operator]] = [
    Continuation,
    AimedSolves,
    Surrogate,
    LinearDescent,
    AimedBlends,
    Differential,
    Mutation,
    BasinHopping,
    Screening,
    CovarianceAdaptation,
    Crossover,
]

__all__ = ["OPERATORS", "Operator"]
