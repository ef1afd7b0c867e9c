"""NumPy's and SciPy's functions that autograd lacks or gets wrong, from those that it has."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import special

from . import layout
from .internals import getval, isbox, stacked

_CHOOSERS = {"max": (np.maximum, -np.inf), "min": (np.minimum, np.inf)}
_TIDYING_DECIMALS = 9  # finer than a difference's step


def lift(value: Any) -> Any:
    """One box for an object array or a nested list that holds boxes. Else `value` itself."""
    if type(value) is np.ndarray and value.dtype == object:
        cells = [
            cell if isbox(cell) or isinstance(cell, complex) else float(cell)
            for cell in value.ravel()
        ]
        return anp.reshape(stacked(cells), value.shape)
    if type(value) in (list, tuple):
        items = [lift(item) for item in value]
        if any(isbox(item) for item in items):
            return stacked(items)
    return value


def operand(value: Any) -> Any:
    """Lifted, and with an array for a list of numbers, which autograd's rules cannot take."""
    value = lift(value)
    return np.asarray(value) if type(value) in (list, tuple, range) else value


@primitive
def without_rule(value: Any, name: str) -> Any:
    """A part of a result, which ends the trace only if an output depends on it."""
    return np.array(value)[()]


def _refuse(name: str, *_: Any) -> None:
    raise TypeError(f"autograd has no rule for {name}")


defvjp(without_rule, lambda result, value, name: partial(_refuse, name))


def where(condition: Any, a: Any, b: Any) -> Any:
    # Autograd's rule for `where` does not undo broadcasting.
    zeros = np.zeros(np.broadcast_shapes(*(np.shape(getval(v)) for v in (condition, a, b))))
    return anp.where(getval(condition), a + zeros, b + zeros)


def clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    a = a * 1.0 if low is None else where(a < low, low, a)
    return a if high is None else where(a > high, high, a)


def select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = where(condition, lift(choice), default)
    return default


def _full_like(a: Any, fill_value: Any, dtype: Any = None, **options: Any) -> Any:
    plain = np.full_like(getval(a), getval(fill_value), dtype, **options)
    if plain.dtype.kind not in "fc":
        return plain
    # A box, so that traced values can be assigned into it.
    seed = anp.real(anp.sum(anp.ravel(a)[:0])) if isbox(a) else 0.0
    return np.zeros_like(plain) + seed + fill_value if isbox(fill_value) else plain + seed


def _filled_with(fill: float, a: Any, dtype: Any = None, **options: Any) -> Any:
    return _full_like(a, fill, dtype, **options)


def rearranging(function: Callable) -> Callable:
    """For a function that only moves or repeats the entries of its first argument."""

    def traced(a: Any, *args: Any, **kwargs: Any) -> Any:
        places = np.arange(a.size).reshape(a.shape)
        return anp.ravel(a)[function(places, *args, **kwargs)]

    return traced


def _sort(a: Any, axis: int | None = -1, **options: Any) -> Any:
    order = np.argsort(getval(a), axis, **options)
    return rearranging(np.take_along_axis)(a if axis is not None else anp.ravel(a), order, axis)


def _median(a: Any, axis: int | None = None) -> Any:
    ordered, size = _sort(a, axis), a.size if axis is None else a.shape[axis]
    middle = rearranging(np.take)(ordered, [(size - 1) // 2, size // 2], axis)
    return anp.mean(middle, axis=axis)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    xp, fp = (v if isbox(v) else np.asarray(v, float) for v in (xp, fp))
    i = np.clip(np.searchsorted(getval(xp), getval(x), "right") - 1, 0, len(xp) - 2)
    inside = fp[i] + (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]) * (x - xp[i])
    inside = where(x < xp[0], fp[0] if left is None else left, inside)
    return where(x > xp[-1], fp[-1] if right is None else right, inside)[()]


def _cumprod(a: Any, axis: int | None = None) -> Any:
    """By doubling spans, which needs no division, and so no care for zeros."""
    a, span = anp.ravel(a) * 1.0 if axis is None else anp.swapaxes(a, 0, axis) * 1.0, 1
    while span < len(a):
        a, span = anp.concatenate([a[:span], a[span:] * a[:-span]]), 2 * span
    return a if axis is None else anp.swapaxes(a, 0, axis)


def _ptp(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return anp.max(a, axis=axis, keepdims=keepdims) - anp.min(a, axis=axis, keepdims=keepdims)


def _reduction(name: str, combine: Any = None, neutral: float = 0.0) -> Callable:
    """Autograd's rules pass over `where`, `initial` and the like without a word."""
    rule, places = getattr(anp, name), ["axis", "dtype", "out", "ddof", "keepdims"]
    if name in _CHOOSERS:
        places.remove("dtype")
    if name not in ("std", "var"):
        places.remove("ddof")

    def traced(a: Any, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip((*places, "initial", "where"), args, strict=False)) | kwargs
        options = {k: v for k, v in given.items() if v is not None and v is not np._NoValue}  # type: ignore[attr-defined]
        initial = options.pop("initial", None) if combine else None
        if combine and "where" in options:
            a = where(options.pop("where"), a, neutral)
        for unknown in options.keys() - {*places} | options.keys() & {"out"}:
            _refuse(f"{name} with {unknown}=")
        result = rule(a, **options)
        return result if initial is None else combine(result, initial)

    return traced


def _nan_to_num(x: Any, copy: bool = True, *args: Any, **kwargs: Any) -> Any:
    if not copy or any(map(isbox, (*args, *kwargs.values()))):
        _refuse("this form of nan_to_num")
    return where(np.isfinite(getval(x)), x, np.nan_to_num(getval(x), copy, *args, **kwargs))[()]


def _sign(x: Any) -> Any:
    """From NumPy 2 on, that of a complex number is its direction."""
    plain = np.sign(getval(x))
    if not np.any(np.imag(plain)):
        return plain
    return x / where(plain == 0, 1.0, anp.abs(x))


def _arccosh(x: Any) -> Any:
    """Autograd's slope is on the wrong branch for half of the complex plane."""
    if not _is_complex(x):
        return anp.arccosh(x)
    return _with_slope(np.arccosh, lambda x, y: 1 / np.sinh(y))(x)


def _bessel(name: str, order: Any, x: Any) -> Any:
    """Autograd takes the slope in the order to be 0."""
    if isbox(order) or _is_complex(x):
        _refuse(f"this form of {name}")
    return getattr(import_module("autograd.scipy.special"), name)(order, x)


def _is_complex(a: Any) -> bool:
    return np.iscomplexobj(getval(a))


def real(val: Any) -> Any:
    return anp.real(val) * 1.0 if _is_complex(val) else val  # no view, whose cells would differ


def imag(val: Any) -> Any:
    return anp.imag(val) * 1.0 if _is_complex(val) else np.imag(getval(val))


def angle(z: Any, deg: bool = False) -> Any:
    return anp.arctan2(imag(z), real(z)) * (180 / np.pi if deg else 1.0)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """Autograd's own rule gives NaN at the origin."""
    of_vectors = x.ndim == 1 or (np.ndim(axis) == 0 and axis is not None)
    along = {"axis": axis, "keepdims": keepdims}
    if ord is None or ord == "fro" or (of_vectors and ord == 2):
        return anp.sqrt(anp.sum(real(x * anp.conj(x)) if _is_complex(x) else x * x, **along))
    if of_vectors and ord == np.inf:
        return anp.max(anp.abs(x), **along)
    if of_vectors and ord >= 1:
        return anp.sum(anp.abs(x) ** ord, **along) ** (1 / ord)
    return anp.linalg.norm(x, ord, axis)


def _polyval(p: Any, x: Any) -> Any:
    total = 0.0 * x
    for coefficient in p:
        total = total * x + coefficient
    return total


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = anp.moveaxis(y, axis, -1)
    if x is not None:
        x = x if isbox(x) else np.asarray(x)
        x = anp.moveaxis(x, axis, -1) if x.ndim > 1 else x
        dx = x[..., 1:] - x[..., :-1]
    return anp.sum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


def _with_slope(function: Callable, slope: Callable) -> Callable:
    """A function of each entry, given its derivative in terms of the entry and the result."""
    traced = primitive(lambda x: function(x))
    defvjp(traced, lambda y, x: lambda g: g * slope(x, y))
    return traced


def rounded(a: Any, decimals: int = 0) -> Any:
    """Rounding that only tidies up the last digits is no staircase."""
    if decimals < _TIDYING_DECIMALS:
        return np.round(getval(a), decimals)
    return _with_slope(partial(np.round, decimals=decimals), lambda x, y: 1.0)(a)


def _density(x: Any, y: Any = 0.0) -> Any:
    return np.exp(-x * x / 2 - y) / np.sqrt(2 * np.pi)


def logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    a = lift(a)
    top = np.max(getval(a), axis=axis, keepdims=True)
    total = anp.log(anp.sum(b * anp.exp(a - top), axis=axis, keepdims=keepdims))
    return total + top.reshape(np.shape(getval(total)))


def softmax(x: Any, axis: Any = None) -> Any:
    return anp.exp(lift(x) - logsumexp(x, axis, keepdims=True))


def floor_divide(a: Any, b: Any) -> Any:
    return getval(a) // getval(b)


_MOVERS = ("take", "take_along_axis", "flip", "roll", "delete", "repeat", "tile", "diagonal")
FUNCTIONS: dict[Any, Callable] = {
    np.where: where,
    np.clip: clip,
    np.copy: layout.copy,
    np.ravel: layout.ravel,
    np.reshape: layout.reshape,
    np.nan_to_num: _nan_to_num,
    np.sum: _reduction("sum", np.add),
    np.prod: _reduction("prod", np.multiply, 1.0),
    **{getattr(np, name): _reduction(name) for name in ("mean", "std", "var")},
    **{getattr(np, a + k): _reduction(k, *way) for k, way in _CHOOSERS.items() for a in ("", "a")},
    np.real: real,
    np.imag: imag,
    np.angle: angle,
    np.vdot: lambda a, b: anp.sum(anp.conj(anp.ravel(a)) * anp.ravel(b)),
    np.full_like: _full_like,
    np.zeros_like: partial(_filled_with, 0.0),
    np.empty_like: partial(_filled_with, 0.0),
    np.ones_like: partial(_filled_with, 1.0),
    np.round: rounded,
    np.around: rounded,
    np.sort: _sort,
    np.median: _median,
    np.interp: _interp,
    np.cumprod: _cumprod,
    np.ptp: _ptp,
    np.polyval: _polyval,
    np.linalg.norm: norm,
    np.trapezoid: _trapezoid,
    **{getattr(np, name): rearranging(getattr(np, name)) for name in _MOVERS},
}
UFUNCS: dict[Any, Callable] = {
    np.floor_divide: floor_divide,
    np.positive: lambda x: x * 1.0,
    np.float_power: anp.power,
    np.heaviside: lambda x, middle: where(x == 0, middle, np.heaviside(getval(x), 0.0))[()],
    np.sign: _sign,
    np.arccosh: _arccosh,
    **{getattr(special, name): partial(_bessel, name) for name in ("jn", "yn", "iv", "ive")},
    np.copysign: lambda x, y: anp.abs(x) * np.copysign(1.0, getval(y)),
    np.cbrt: _with_slope(np.cbrt, lambda x, y: 1 / (3 * y * y)),
    special.cbrt: _with_slope(special.cbrt, lambda x, y: 1 / (3 * y * y)),
    special.ndtr: _with_slope(special.ndtr, lambda x, y: _density(x)),
    special.log_ndtr: _with_slope(special.log_ndtr, _density),
    special.ndtri: _with_slope(special.ndtri, lambda x, y: 1 / _density(y)),
}
REDUCTIONS: dict[Any, Callable] = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
}
