"""Names for the array types that the package passes around."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the dtype in most arithmetic, so these document more than they check.
Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[Any]
