"""Lets a trace pass through `math`, `float`, `np.zeros` and other things that take no traced value.

`reach` finds the user's functions that name such a thing. While a trace lasts, `code_swap` runs
them with `substitutes` under those names. The rest of the tracer knows only these three names.
"""

from .code_swap import begin_swapping, end_swapping
from .reach import Reach

__all__ = ["Reach", "begin_swapping", "end_swapping"]
