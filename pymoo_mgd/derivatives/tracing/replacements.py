"""Replacement functions for those that take no traced value, such as `math.sin` and `float`.

NumPy hands most of its calls to a traced argument, and so do SciPy's ufuncs, which are listed in
`functions.UFUNCS`. `math`, `float`, `np.array`, `np.zeros` and the rest of SciPy have no such
protocol. So during a trace, `code_swap.py` lets the problem's code find a `Replacement` under their
names.
"""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import fft, linalg, sparse, special

from .escapes import checked_against, find_traced, traced_or_plain
from .fourier import TRANSFORMS, with_scipys_options
from .functions import angle, as_traced, convert_like, logsumexp, softmax
from .internals import TracedValue, peek, plain_value
from .linear_algebra import SCIPY_LINALG
from .replay import rearrange
from .short_cuts import NUMBER_TYPES, apply_ufunc
from .sparse_functions import SPARSE_FUNCTIONS, SparseCall
from .tape import Proxy, Tape, original_of, reduce_to, tape_of


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _on_complex(function: Callable, *numbers: Any) -> Any:
    return function(*(number + 0j for number in numbers))


_SAME_NAME_IN_NUMPY = (
    *("sqrt", "cbrt", "exp", "exp2", "expm1", "log2", "log10", "log1p", "fabs", "copysign"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "isnan", "isinf", "isfinite"),
)
_MATH: dict[Any, Callable] = {
    **{getattr(math, name): getattr(np, name) for name in _SAME_NAME_IN_NUMPY},
    math.asin: np.arcsin,
    math.acos: np.arccos,
    math.atan: np.arctan,
    math.atan2: np.arctan2,
    math.asinh: np.arcsinh,
    math.acosh: np.arccosh,
    math.atanh: np.arctanh,
    math.log: _log,
    math.hypot: lambda *sides: np.linalg.norm(as_traced(sides)),
    # Subtracting an array turns a list p into an array.
    math.dist: lambda p, q: np.linalg.norm(p - np.asarray(0.0) - q),
    math.fsum: np.sum,
    math.pow: np.power,
    math.radians: np.deg2rad,
    math.degrees: np.rad2deg,
    math.erf: special.erf,
    math.erfc: special.erfc,
    math.gamma: special.gamma,
    math.lgamma: special.gammaln,
}
_CMATH: dict[Any, Callable] = {
    **{
        getattr(cmath, name): partial(_on_complex, getattr(np, name))
        for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    cmath.log: partial(_on_complex, _log),
    cmath.phase: angle,
    cmath.polar: lambda z: (abs(z), angle(z)),
    cmath.rect: lambda r, phi: r * np.exp(1j * phi),
}
_ARRAY_CONVERSIONS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray
# NumPy does not look for traced values in nested lists. These need only their arguments converted.
_TAKING_LISTS = np.linalg.solve, np.linalg.inv, np.linalg.det, np.linalg.eigh, np.linalg.eigvalsh


def _with_domain_error(original: Callable, traced_version: Callable, *args: Any) -> Any:
    """Outside a function's domain, `math` raises an error where NumPy would give NaN."""
    original(*map(plain_value, args))
    return traced_version(*args)


def _convert_to_array(original: Callable, a: Any, *args: Any, **kwargs: Any) -> Any:
    tape = tape_of(a)
    if tape:
        # The code now takes a traced value for an array. If that fails, the code is not at fault.
        tape.has_converted_arrays = True
        tape.excused = True
    return convert_like(original, a, *args, **kwargs)


def _traced_versions() -> dict[Any, Callable]:
    versions: dict[Any, Callable] = {
        float: lambda value: value.item(),
        complex: lambda real=0.0, imag=0.0: real + 1j * imag,
        special.logsumexp: logsumexp,
        special.softmax: softmax,
        **_CMATH,
    }
    for original, version in _MATH.items():
        versions[original] = partial(_with_domain_error, original, version)
    for original in _ARRAY_CONVERSIONS:
        versions[original] = partial(_convert_to_array, original)
    for original in _TAKING_LISTS:
        versions[original] = original
    for original, version in SCIPY_LINALG.items():
        versions[original] = partial(checked_against, original, version)
    # The other triangle of this factor holds arbitrary numbers, so it cannot be compared.
    versions[linalg.cho_factor] = SCIPY_LINALG[linalg.cho_factor]
    for name, transform in TRANSFORMS.items():
        original = getattr(fft, name)
        versions[original] = partial(
            checked_against, original, partial(with_scipys_options, transform)
        )
    return versions


_TRACED_VERSIONS = _traced_versions()

# The following tables go by ids, since not all that a name leads to can be hashed.
_UFUNCS = {id(f): ufunc for f, ufunc in _MATH.items() if isinstance(ufunc, np.ufunc)}
_UFUNCS |= {id(math.log): np.log, id(math.hypot): np.hypot}
REPLACED_FUNCTIONS = {id(f): f for f in (*_TRACED_VERSIONS, *SPARSE_FUNCTIONS, np.r_, np.c_)}
# These are replaced only under `traces_new_arrays`, and then return traced arrays.
ARRAY_MAKERS = {id(f): f for f in (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)}
# A module is replaced so that its attributes can be.
REPLACED_MODULES = {
    id(module): module
    for module in (np, np.linalg, math, cmath, scipy, special, linalg, fft, sparse, sparse.linalg)
}


def replacement_for(thing: Any, tape: Tape, traces_new_arrays: bool) -> Any:
    """The replacement of a function, type or module, or the thing itself if it needs none."""
    key = id(thing)
    if (
        key in REPLACED_FUNCTIONS
        or key in REPLACED_MODULES
        or (traces_new_arrays and key in ARRAY_MAKERS)
    ):
        return Replacement(thing, tape, traces_new_arrays)
    return thing


class Replacement(Proxy):
    """Acts as its original function, type or module, and equals it, but takes traced values."""

    def __init__(self, original: Any, tape: Tape, traces_new_arrays: bool) -> None:
        super().__init__(original, tape)
        self._fills = traces_new_arrays
        self._ufunc = _UFUNCS.get(id(original))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        original = self._original
        if self._ufunc and len(args) == self._ufunc.nin and not kwargs:
            result = _on_scalars(original, self._ufunc, args)
            if result is not None:
                return result
        if original in SPARSE_FUNCTIONS:
            call = SparseCall(original, args, kwargs, self._tape, self._fills)
            return SPARSE_FUNCTIONS[original](call)
        if id(original) in ARRAY_MAKERS:
            return _make_array(original, args, kwargs, self._tape)
        return _call_traced_version(original, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self._original, type):
            return np.dtype(self._original)  # NumPy asks for this in `dtype=float`.
        attribute = replacement_for(getattr(self._original, name), self._tape, self._fills)
        if id(self._original) in REPLACED_MODULES:
            setattr(self, name, attribute)  # The next look-up is then a plain one.
        return attribute

    def __getitem__(self, parts: Any) -> Any:
        """For `np.r_` and `np.c_`."""
        joined = self._original[parts]
        return joined if find_traced(joined) is None else as_traced(joined)

    def __instancecheck__(self, thing: Any) -> bool:
        return isinstance(plain_value(thing), self._original)

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(kind, self._original)

    def __or__(self, other: Any) -> Any:
        return Replacement(self._original | original_of(other), self._tape, self._fills)

    def __ror__(self, other: Any) -> Any:
        return Replacement(original_of(other) | self._original, self._tape, self._fills)

    def __eq__(self, other: object) -> bool:
        return original_of(other) is self._original

    def __hash__(self) -> int:
        return hash(self._original)

    def __repr__(self) -> str:
        return repr(self._original)

    def __reduce__(self) -> tuple:
        return reduce_to(self._original)


def _on_scalars(original: Callable, ufunc: np.ufunc, args: tuple) -> Any:
    """The short cut for `math.sin(x)` and the like. None where it does not apply."""
    if NUMBER_TYPES.issuperset(map(type, args)):
        return original(*args)
    numbers = [peek(each) if type(each) is TracedValue else each for each in args]
    if not NUMBER_TYPES.issuperset(map(type, numbers)):
        return None
    try:
        original(*numbers)
    except (ValueError, OverflowError):  # The general path raises it, and ends the recording.
        return None
    return apply_ufunc(ufunc, args)


def _make_array(maker: Any, args: tuple, kwargs: dict, tape: Tape) -> Any:
    if maker is np.empty:  # Its arbitrary numbers could be NaN, and spoil a gradient.
        maker = np.zeros
    array = maker(*args, **kwargs)
    return tape.new_input(array) if array.dtype.kind in "fc" and tape.is_recording else array


def _call_traced_version(original: Any, args: tuple, kwargs: dict) -> Any:
    if original is math.fsum and len(args) == 1:
        args = (list(args[0]),)  # A generator would hide its traced values.
    traced = find_traced((*args, *kwargs.values()))
    if traced is None or _asks_for_objects(original, args, kwargs):
        return original(*args, **kwargs)

    def traced_call() -> Any:
        # The first argument of `cho_solve` is a pair of a factor and a flag, and not an array.
        operands = args if original is linalg.cho_solve else map(as_traced, args)
        options = {name: as_traced(value) for name, value in kwargs.items()}
        return _TRACED_VERSIONS[original](*operands, **options)

    call = partial(traced_or_plain, tape_of(traced), traced_call, original, args, kwargs)
    if original in (np.array, np.asarray) and len(args) == 1 and kwargs.keys() <= {"dtype"}:
        return rearrange(traced, call, np.array, args[0])
    return call()


def _asks_for_objects(original: Any, args: tuple, kwargs: dict) -> bool:
    """Whether the call is `np.array(..., dtype=object)`, which can hold traced values as it is."""
    dtype = args[1] if len(args) > 1 else kwargs.get("dtype")
    return original in (np.array, np.asarray) and dtype is object
