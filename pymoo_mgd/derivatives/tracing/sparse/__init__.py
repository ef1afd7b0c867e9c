"""Sparse matrices that depend on x, and the solution of equations with them.

SciPy computes every value, on a plain matrix. Beside it go its `slopes`: a sparse linear map from
the traced values that it was made of. A step reaches the tape only where a result is dense.
"""

from .functions import SPARSE_FUNCTIONS
from .matrix import TracedMatrix, operated

__all__ = ["SPARSE_FUNCTIONS", "TracedMatrix", "operated"]
