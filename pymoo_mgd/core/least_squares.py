"""Non-negative least squares that holds up in every supported version of SciPy."""

import numpy as np
import scipy
from scipy.optimize import lsq_linear, nnls

from .arrays import Floats

# In these versions `nnls` goes through the normal equations, and fails on dependent columns.
_HAS_FRAIL_NNLS = scipy.__version__.startswith(("1.12.", "1.13.", "1.14."))


def non_negative(matrix: Floats, target: Floats, most_steps: int) -> Floats:
    """The w >= 0 that brings matrix @ w closest to the target. A RuntimeError if none is found."""
    if not _HAS_FRAIL_NNLS:
        return nnls(matrix, target, maxiter=most_steps)[0]
    found = lsq_linear(matrix, target, (0, np.inf), "bvls", tol=1e-15, max_iter=most_steps)
    if not found.success:
        raise RuntimeError(found.message)
    return np.maximum(found.x, 0.0)
