"""Checkpoints up to format 4 hold pickled generators, which NumPy 1 cannot read from NumPy 2.

NumPy 1 looks a pickled bit generator up by its name, where NumPy 2 has written first its class and
then the object. The error would come before any code of this package could explain it, so its table
of names is taught both. Nothing that it could read before is read otherwise.
"""

from importlib import import_module
from typing import Any

import numpy as np


class _Unpickled:
    """Takes the state of one PCG64 as NumPy 2 wrote it, and then makes that bit generator."""

    def __setstate__(self, state: Any) -> None:
        if not (isinstance(state, tuple) and isinstance(state[0], dict)):
            raise ValueError(
                f"This checkpoint was written with a later NumPy than {np.__version__}, which "
                "cannot read its random state. Upgrade NumPy to open it."
            )
        self.state = state[0]

    def __call__(self) -> Any:
        bits: Any = np.random.PCG64(0)
        bits.state = self.state
        return bits


class _Makers(dict):
    def __contains__(self, key: object) -> bool:
        return key is np.random.PCG64 or type(key) is _Unpickled or super().__contains__(key)

    def __missing__(self, key: Any) -> Any:
        return key if type(key) is _Unpickled else _Unpickled


def let_numpy_1_read_them() -> None:
    if np.__version__.startswith("1."):
        module: Any = import_module("numpy.random._pickle")
        module.BitGenerators = _Makers(module.BitGenerators)
