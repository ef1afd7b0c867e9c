"""Traced versions of the functions of NumPy and SciPy that autograd lacks or gets wrong.

Most are written in terms of functions that autograd has, and so need no rule of their own. They
keep the parameter names of the originals. The tables at the end say which stands for which.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import special

from .internals import ArrayBox, is_traced, plain_value, stack

# Rounding to this many decimals or more is finer than the step of finite differences. It only
# tidies up the last digits, and so has the derivative 1 and not 0.
_NEGLIGIBLE_DECIMALS = 9


def as_traced(value: Any) -> Any:
    """One traced array for an object array or a nested list of traced values. Else `value`."""
    if type(value) is np.ndarray and value.dtype == object:
        entries = [
            entry if is_traced(entry) or isinstance(entry, complex) else float(entry)
            for entry in value.ravel()
        ]
        return anp.reshape(stack(entries), value.shape)
    if type(value) in (list, tuple):
        items = [as_traced(item) for item in value]
        if any(is_traced(item) for item in items):
            return stack(items)
    return value


def as_operand(value: Any) -> Any:
    """Like `as_traced`, but a list of plain numbers becomes an array, as autograd's rules need."""
    value = as_traced(value)
    return np.asarray(value) if type(value) in (list, tuple, range) else value


def is_complex(a: Any) -> bool:
    return np.iscomplexobj(plain_value(a))


def shape_of(a: Any) -> tuple[int, ...]:
    return np.shape(plain_value(a))


def _no_rule_for(name: str) -> NoReturn:
    raise TypeError(f"autograd has no rule for {name}")


@primitive
def without_rule(value: Any, name: str) -> Any:
    """Mark a part of a result, so that the trace fails if an output depends on that part."""
    return np.array(value)[()]


defvjp(without_rule, lambda result, value, name: lambda g: _no_rule_for(name))


def _with_derivative(function: Callable, derivative: Callable) -> Callable:
    """The traced version of an elementwise y = function(x), given dy/dx as derivative(x, y)."""
    traced_version = primitive(lambda x: function(x))
    defvjp(traced_version, lambda y, x: lambda g: g * derivative(x, y))
    return traced_version


# Copies, types and memory order. These must return a view exactly where NumPy does, since that
# decides which arrays see a later write.


@primitive
def _copy_of_array(a: Any, order: Any) -> Any:
    return np.array(a, order=order)


defvjp(_copy_of_array, lambda result, a, order: lambda g: g)


def copy(a: Any, order: str = "K", subok: bool = False) -> Any:
    return _copy_of_array(a, order) if type(plain_value(a)) is np.ndarray else a * 1.0


def astype(a: Any, dtype: Any, *args: Any, **kwargs: Any) -> Any:
    """Integers and booleans have no derivative, so they are plain."""
    if np.dtype(dtype).kind in "biu":
        return np.asarray(plain_value(a)).astype(dtype, *args, **kwargs)[()]
    return ArrayBox.astype(a, dtype, *args, **kwargs)


def convert_like(original: Callable, a: Any, *args: Any, **kwargs: Any) -> Any:
    """The traced version of `np.array`, `np.asarray` or a similar `original`."""
    before = np.asarray(plain_value(a))
    after = original(before, *args, **kwargs)
    if after.dtype == object:
        return a
    if after.dtype.kind not in "fc":
        return after
    if not np.may_share_memory(after, before):
        if after.dtype != before.dtype:
            a = astype(a, after.dtype)
        if after.flags.c_contiguous:
            a = copy(a, "C")
        else:
            a = copy(a, "F" if after.flags.f_contiguous else "K")
    return a if after.shape == before.shape else anp.reshape(a, after.shape)


def _ravel(a: Any, order: str | None = "C") -> Any:
    return anp.ravel(a, order=_explicit_order(a, order))


def flatten(a: Any, order: str = "C") -> Any:
    return copy(_ravel(a, order))


def _reshape(a: Any, shape: Any = None, order: str | None = "C", newshape: Any = None) -> Any:
    return anp.reshape(a, newshape if shape is None else shape, order=_explicit_order(a, order))


def _explicit_order(a: Any, order: str | None) -> str:
    """Turn the orders "A" and "K" into "C" or "F", since a gradient may have another layout."""
    order = (order or "C").upper()
    if order in ("C", "F"):
        return order
    flags = np.asarray(plain_value(a)).flags
    if order == "K" and not (flags.c_contiguous or flags.f_contiguous):
        _no_rule_for("order='K' on this view")
    return "F" if flags.f_contiguous and not flags.c_contiguous else "C"


def _full_like(a: Any, fill_value: Any, dtype: Any = None, **options: Any) -> Any:
    """The result is traced, so that traced values can be written into it."""
    filled = np.full_like(plain_value(a), plain_value(fill_value), dtype, **options)
    if filled.dtype.kind not in "fc":
        return filled
    traced_zero = anp.real(anp.sum(anp.ravel(a)[:0])) if is_traced(a) else 0.0
    if is_traced(fill_value):
        return np.zeros_like(filled) + traced_zero + fill_value
    return filled + traced_zero


def _filled_like(fill_value: float, a: Any, dtype: Any = None, **options: Any) -> Any:
    return _full_like(a, fill_value, dtype, **options)


# Choosing and rearranging entries.


def _where(condition: Any, a: Any, b: Any) -> Any:
    """Autograd's rule does not undo broadcasting, so the operands are broadcast first."""
    zeros = np.zeros(np.broadcast_shapes(shape_of(condition), shape_of(a), shape_of(b)))
    return anp.where(plain_value(condition), a + zeros, b + zeros)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    lower = a_min if min is None else min
    upper = a_max if max is None else max
    a = a * 1.0 if lower is None else _where(a < lower, lower, a)
    return a if upper is None else _where(a > upper, upper, a)


def select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    result = default
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        result = _where(condition, as_traced(choice), result)
    return result


def _nan_to_num(x: Any, copy: bool = True, *args: Any, **kwargs: Any) -> Any:
    if not copy or any(map(is_traced, (*args, *kwargs.values()))):
        _no_rule_for("this form of nan_to_num")
    replacements = np.nan_to_num(plain_value(x), copy, *args, **kwargs)
    return _where(np.isfinite(plain_value(x)), x, replacements)[()]


def rearranging(function: Callable) -> Callable:
    """The traced version of a function that only moves or repeats its first argument's entries."""

    def traced_version(a: Any, *args: Any, **kwargs: Any) -> Any:
        positions = np.arange(a.size).reshape(a.shape)
        return anp.ravel(a)[function(positions, *args, **kwargs)]

    return traced_version


def _sort(a: Any, axis: int | None = -1, **options: Any) -> Any:
    order = np.argsort(plain_value(a), axis, **options)
    if axis is None:
        a = anp.ravel(a)
    return rearranging(np.take_along_axis)(a, order, axis)


def _median(a: Any, axis: int | None = None) -> Any:
    size = a.size if axis is None else a.shape[axis]
    middle_pair = rearranging(np.take)(_sort(a, axis), [(size - 1) // 2, size // 2], axis)
    return anp.mean(middle_pair, axis=axis)


# Reductions.


def _reduction(
    rule: Callable, parameters: tuple[str, ...], combine: Any = None, neutral: float = 0.0
) -> Callable:
    """The traced version of a reduction. Autograd's `rule` silently ignores `where` and `initial`.

    Args:
        parameters: The names of the original's positional parameters, from `axis` to `keepdims`.
        combine, neutral: The ufunc that it reduces with, and that ufunc's neutral element. Without
            them, `where` and `initial` are refused.
    """
    supported = set(parameters) - {"out"}

    def traced_version(a: Any, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip((*parameters, "initial", "where"), args, strict=False)) | kwargs
        options = {name: value for name, value in given.items() if _is_given(value)}
        initial = None
        if combine:
            initial = options.pop("initial", None)
            if "where" in options:
                a = _where(options.pop("where"), a, neutral)
        for name in options:
            if name not in supported:
                _no_rule_for(f"{rule.__name__} with {name}=")
        result = rule(a, **options)
        return result if initial is None else combine(result, initial)

    return traced_version


def _is_given(option: Any) -> bool:
    """NumPy's own code passes a marker for an option that its caller has left out."""
    return option is not None and option is not np._NoValue  # type: ignore[attr-defined]


def _ptp(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return anp.max(a, axis=axis, keepdims=keepdims) - anp.min(a, axis=axis, keepdims=keepdims)


def _cumprod(a: Any, axis: int | None = None) -> Any:
    """A prefix product by doubling spans. It needs no division, so zeros are no special case."""
    products = anp.ravel(a) if axis is None else anp.swapaxes(a, 0, axis)
    products = products * 1.0
    span = 1
    while span < len(products):
        products = anp.concatenate([products[:span], products[span:] * products[:-span]])
        span *= 2
    return products if axis is None else anp.swapaxes(products, 0, axis)


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """Autograd's own rule gives NaN at the origin."""
    is_vector_norm = x.ndim == 1 or (axis is not None and np.ndim(axis) == 0)
    along = {"axis": axis, "keepdims": keepdims}
    if ord is None or ord == "fro" or (is_vector_norm and ord == 2):
        squares = real(x * anp.conj(x)) if is_complex(x) else x * x
        return anp.sqrt(anp.sum(squares, **along))
    if is_vector_norm and ord == np.inf:
        return anp.max(anp.abs(x), **along)
    if is_vector_norm and ord >= 1:
        return anp.sum(anp.abs(x) ** ord, **along) ** (1 / ord)
    shape = np.zeros(x.shape).sum(**along).shape  # autograd's own takes no `keepdims`
    return anp.reshape(anp.linalg.norm(x, ord, axis), shape)


def _vdot(a: Any, b: Any) -> Any:
    return anp.sum(anp.conj(anp.ravel(a)) * anp.ravel(b))


def logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    a = as_traced(a)
    shift = np.max(plain_value(a), axis=axis, keepdims=True)  # It keeps `exp` from overflowing.
    shifted = anp.log(anp.sum(b * anp.exp(a - shift), axis=axis, keepdims=keepdims))
    return shifted + shift.reshape(shape_of(shifted))


def softmax(x: Any, axis: Any = None) -> Any:
    return anp.exp(as_traced(x) - logsumexp(x, axis, keepdims=True))


# Interpolation and quadrature.


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    xp = xp if is_traced(xp) else np.asarray(xp, float)
    fp = fp if is_traced(fp) else np.asarray(fp, float)
    i = np.searchsorted(plain_value(xp), plain_value(x), "right") - 1
    i = np.clip(i, 0, len(xp) - 2)
    y = fp[i] + (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i]) * (x - xp[i])
    y = _where(x < xp[0], fp[0] if left is None else left, y)
    return _where(x > xp[-1], fp[-1] if right is None else right, y)[()]


def _polyval(p: Any, x: Any) -> Any:
    """Horner's method."""
    total = 0.0 * x
    for coefficient in p:
        total = total * x + coefficient
    return total


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = anp.moveaxis(y, axis, -1)
    if x is not None:
        x = x if is_traced(x) else np.asarray(x)
        if x.ndim > 1:
            x = anp.moveaxis(x, axis, -1)
        dx = x[..., 1:] - x[..., :-1]
    return anp.sum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


# Elementwise functions.


def real(val: Any) -> Any:
    # The product makes a copy. A real view of complex memory could not be traced through a write.
    return anp.real(val) * 1.0 if is_complex(val) else val


def imag(val: Any) -> Any:
    return anp.imag(val) * 1.0 if is_complex(val) else np.imag(plain_value(val))


def angle(z: Any, deg: bool = False) -> Any:
    return anp.arctan2(imag(z), real(z)) * (180 / np.pi if deg else 1.0)


def _sign(x: Any) -> Any:
    """The sign of a complex number is x / |x|, whose derivative is not 0."""
    signs = np.sign(plain_value(x))
    if not np.any(np.imag(signs)):
        return signs
    return x / _where(signs == 0, 1.0, anp.abs(x))


def _arccosh(x: Any) -> Any:
    """Autograd's derivative is on the wrong branch in half of the complex plane."""
    if not is_complex(x):
        return anp.arccosh(x)
    return _with_derivative(np.arccosh, lambda x, y: 1 / np.sinh(y))(x)


def _bessel(name: str, order: Any, x: Any) -> Any:
    """Autograd takes the derivative with respect to the order to be 0."""
    if is_traced(order) or is_complex(x):
        _no_rule_for(f"this form of {name}")
    return getattr(import_module("autograd.scipy.special"), name)(order, x)


def _heaviside(x: Any, at_zero: Any) -> Any:
    return _where(x == 0, at_zero, np.heaviside(plain_value(x), 0.0))[()]


def around(a: Any, decimals: int = 0) -> Any:
    if decimals < _NEGLIGIBLE_DECIMALS:
        return np.round(plain_value(a), decimals)
    return _with_derivative(partial(np.round, decimals=decimals), lambda x, y: 1.0)(a)


def floor_divide(a: Any, b: Any) -> Any:
    return plain_value(a) // plain_value(b)


def _normal_density(x: Any, log_divisor: Any = 0.0) -> Any:
    """The standard normal density over exp(log_divisor), without underflow in the tail."""
    return np.exp(-x * x / 2 - log_divisor) / np.sqrt(2 * np.pi)


_SUM_PARAMETERS = ("axis", "dtype", "out", "keepdims")
_STD_PARAMETERS = ("axis", "dtype", "out", "ddof", "keepdims")
_MAX_PARAMETERS = ("axis", "out", "keepdims")
_max = _reduction(anp.max, _MAX_PARAMETERS, np.maximum, -np.inf)
_min = _reduction(anp.min, _MAX_PARAMETERS, np.minimum, np.inf)
_REARRANGING = (
    *(np.take, np.take_along_axis, np.flip, np.roll),
    *(np.delete, np.repeat, np.tile, np.diagonal),
)

FUNCTIONS: dict[Any, Callable] = {
    np.copy: copy,
    np.ravel: _ravel,
    np.reshape: _reshape,
    np.full_like: _full_like,
    np.zeros_like: partial(_filled_like, 0.0),
    np.empty_like: partial(_filled_like, 0.0),
    np.ones_like: partial(_filled_like, 1.0),
    np.where: _where,
    np.clip: _clip,
    np.nan_to_num: _nan_to_num,
    **{function: rearranging(function) for function in _REARRANGING},
    np.sort: _sort,
    np.median: _median,
    np.sum: _reduction(anp.sum, _SUM_PARAMETERS, np.add, 0.0),
    np.prod: _reduction(anp.prod, _SUM_PARAMETERS, np.multiply, 1.0),
    np.mean: _reduction(anp.mean, _SUM_PARAMETERS),
    np.std: _reduction(anp.std, _STD_PARAMETERS),
    np.var: _reduction(anp.var, _STD_PARAMETERS),
    np.max: _max,
    np.amax: _max,
    np.min: _min,
    np.amin: _min,
    np.ptp: _ptp,
    np.cumprod: _cumprod,
    np.linalg.norm: norm,
    np.vdot: _vdot,
    np.interp: _interp,
    np.polyval: _polyval,
    np.trapezoid: _trapezoid,
    np.real: real,
    np.imag: imag,
    np.angle: angle,
    np.round: around,
    np.around: around,
}
UFUNCS: dict[Any, Callable] = {
    np.floor_divide: floor_divide,
    np.positive: lambda x: x * 1.0,
    np.float_power: anp.power,
    np.heaviside: _heaviside,
    np.sign: _sign,
    np.arccosh: _arccosh,
    np.copysign: lambda x, y: anp.abs(x) * np.copysign(1.0, plain_value(y)),
    np.cbrt: _with_derivative(np.cbrt, lambda x, y: 1 / (3 * y * y)),
    special.cbrt: _with_derivative(special.cbrt, lambda x, y: 1 / (3 * y * y)),
    special.ndtr: _with_derivative(special.ndtr, lambda x, y: _normal_density(x)),
    special.log_ndtr: _with_derivative(special.log_ndtr, lambda x, y: _normal_density(x, y)),
    special.ndtri: _with_derivative(special.ndtri, lambda x, y: 1 / _normal_density(y)),
    **{getattr(special, name): partial(_bessel, name) for name in ("jn", "yn", "iv", "ive")},
}
# The function that does what `ufunc.reduce` does.
UFUNC_REDUCTIONS: dict[Any, Callable] = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
}
