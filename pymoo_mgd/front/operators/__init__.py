"""FrontMGD's operators, one to a file."""

from .base import Operator
from .continuation import Continuation
from .covariance import CovarianceAdaptation
from .crossover import Crossover
from .differential import Differential
from .evolution import Evolution
from .interpolation import Interpolation
from .jump import Jump
from .linear_descent import LinearDescent
from .minima_crossover import MinimaCrossover
from .mutation import Mutation
from .relaxation import Relaxation
from .screening import Screening

OPERATORS: list[type[Operator]] = [
    Continuation,
    LinearDescent,
    Interpolation,
    Differential,
    MinimaCrossover,
    Mutation,
    Jump,
    Crossover,
    Screening,
    Relaxation,
    Evolution,
    CovarianceAdaptation,
]

__all__ = ["OPERATORS", "Operator"]
