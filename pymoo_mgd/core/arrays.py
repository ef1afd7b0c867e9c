"""Names for the array types that the package passes around."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so these document more than they check.
Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]
Sparse = Any  # a scipy.sparse.csr_array, which has no stubs
Matrix = Any  # Floats of two dimensions, or Sparse
