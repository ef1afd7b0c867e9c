"""Copies, types and orders of memory. They decide which arrays see a later write."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .internals import ArrayBox, getval


@primitive
def _copied(a: Any, order: str) -> Any:
    return np.array(a, order=order)  # type: ignore[call-overload]


defvjp(_copied, lambda copy, a, order: lambda g: g)


def copy(a: Any, order: str = "K", subok: bool = False) -> Any:
    return _copied(a, order) if type(getval(a)) is np.ndarray else a * 1.0


def astype(a: Any, dtype: Any, *args: Any, **kwargs: Any) -> Any:
    """Whole numbers have no slope."""
    kind = np.dtype(dtype).kind
    if kind in "biu":
        return np.asarray(getval(a)).astype(dtype, *args, **kwargs)[()]
    return ArrayBox.astype(a, dtype, *args, **kwargs)


def converted(usual: Any, a: Any, *args: Any, **kwargs: Any) -> Any:
    """As `np.array` or one of its kin does it: a view where that gives one, and else a copy."""
    own = np.asarray(getval(a))
    plain = usual(own, *args, **kwargs)
    if plain.dtype.kind not in "fc":
        return plain if plain.dtype != object else a
    if not np.may_share_memory(plain, own):
        a = a if plain.dtype == own.dtype else astype(a, plain.dtype)
        a = copy(a, "C" if plain.flags.c_contiguous else "F" if plain.flags.f_contiguous else "K")
    return a if plain.shape == own.shape else anp.reshape(a, plain.shape)


def ravel(a: Any, order: str | None = "C") -> Any:
    return anp.ravel(a, order=_fixed_order(a, order))


def flatten(a: Any, order: str = "C") -> Any:
    return copy(ravel(a, order))


def reshape(a: Any, shape: Any = None, order: str | None = "C", newshape: Any = None) -> Any:
    return anp.reshape(a, newshape if shape is None else shape, order=_fixed_order(a, order))


def _fixed_order(a: Any, order: str | None) -> str:
    """ "C" or "F". The others depend on the layout, which a gradient does not share."""
    if (order := (order or "C").upper()) in "CF":
        return order
    flags = np.asarray(getval(a)).flags
    if order == "K" and not flags.forc:
        raise TypeError("autograd has no rule for order='K' on this view")
    return "F" if flags.fnc else "C"
