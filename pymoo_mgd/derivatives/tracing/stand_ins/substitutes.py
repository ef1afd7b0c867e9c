"""Stand-ins that take traced values, for `math`, `float`, `np.zeros` and parts of SciPy."""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import fft, linalg, sparse, special

from ..escapes import attempt, box_in, held_to
from ..fourier import TRANSFORMS, as_in_scipy
from ..functions import angle, lift, logsumexp, softmax
from ..internals import TAPES, TracedBox, getval, isbox, value_of
from ..layout import converted
from ..linear_algebra import SCIPY_ALGEBRA
from ..short_cuts import NUMBERS, unary
from ..sparse import SPARSE_FUNCTIONS
from ..tape import Borrowed, Tape, original, tape_of

_TO_ARRAYS = np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray
_SAME_NAME = "sqrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh fabs cbrt copysign"
_MATH: dict[str, Callable] = {
    **{name: getattr(np, name) for name in [*_SAME_NAME.split(), "isnan", "isinf", "isfinite"]},
    **{
        "a" + name: getattr(np, "arc" + name)
        for name in ["sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"]
    },
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": lambda *sides: np.linalg.norm(lift(sides)),
    "dist": lambda p, q: np.linalg.norm(p - np.asarray(0.0) - q),
    "fsum": np.sum,
    "pow": np.power,
    "radians": np.deg2rad,
    "degrees": np.rad2deg,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}
_CMATH: dict[str, Callable] = {
    **{
        name: partial(lambda function, z: function(z + 0j), getattr(np, name))
        for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "log": lambda *numbers: _MATH["log"](*(z + 0j for z in numbers)),
    "phase": angle,
    "polar": lambda z: (abs(z), angle(z)),
    "rect": lambda r, phi: r * np.exp(1j * phi),
}


def _as_math_does(usual: Callable, traced: Callable, *args: Any) -> Any:
    """Outside a function's domain, `math` raises an error where NumPy gives NaN."""
    usual(*map(getval, args))
    return traced(*args)


def _converted(usual: Callable, a: Any, *args: Any, **kwargs: Any) -> Any:
    if tape := tape_of(a):
        tape.has_converted_arrays = tape.excused = True
    return converted(usual, a, *args, **kwargs)


_TRACED: dict[Any, Callable] = {
    float: lambda value: value.item(),
    complex: lambda real=0.0, imag=0.0: real + 1j * imag,
    **{f: partial(_converted, f) for f in _TO_ARRAYS},
    special.logsumexp: logsumexp,
    special.softmax: softmax,
    # The rest of a factor is not defined, and so cannot be compared.
    **{
        f: r if f is linalg.cho_factor else partial(held_to, f, r) for f, r in SCIPY_ALGEBRA.items()
    },
    # NumPy does not look for boxes in nested lists.
    **{f: f for f in map(vars(np.linalg).get, ("solve", "inv", "det", "eigh", "eigvalsh"))},
    **{
        getattr(fft, name): partial(held_to, getattr(fft, name), partial(as_in_scipy, transform))
        for name, transform in TRANSFORMS.items()
    },
    **{getattr(cmath, name): traced for name, traced in _CMATH.items()},
    **{
        getattr(math, name): partial(_as_math_does, getattr(math, name), traced)
        for name, traced in _MATH.items()
    },
}
_UFUNCS = {id(vars(math).get(name)): f for name, f in _MATH.items() if getattr(f, "nin", 0) == 1}
_UFUNCS |= {id(math.log): np.log}
# By the ids of the originals, since not all that a name leads to can be hashed.
CONVERTERS: dict[int, Any] = {id(f): f for f in (*_TRACED, *SPARSE_FUNCTIONS, np.r_, np.c_)}
MAKERS: dict[int, Any] = {
    id(f): f for f in (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity)
}
MODULES = {
    id(module): module
    for module in (np, np.linalg, math, cmath, scipy, special, linalg, fft, sparse, sparse.linalg)
}


class StandIn(Borrowed):
    """Acts as the function, type or module does, and equals it. One that is kept is taken back.

    Attributes:
        _fills: Whether the arrays of `np.zeros` and the like are boxes, which can be filled.
    """

    def __init__(self, usual: Any, tape: Tape, fills: bool) -> None:
        super().__init__(usual, tape)
        self._fills, self._ufunc = fills, _UFUNCS.get(id(usual))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        usual, tape = self._usual, self._tape
        if self._ufunc and len(args) == 1 and not kwargs:  # most calls of a loop over scalars
            if type(x := args[0]) in NUMBERS:
                return usual(x)
            if type(x) is TracedBox and type(value := value_of(x)) is np.float64:
                usual(value)  # for its error outside the domain
                if (result := unary(self._ufunc, x)) is not None:
                    return result
        if rule := SPARSE_FUNCTIONS.get(usual):
            return rule(usual, args, kwargs, tape, self._fills)
        if id(usual) in MAKERS:
            array = (np.zeros if usual is np.empty else usual)(*args, **kwargs)
            can_fill = array.dtype.kind in "fc" and tape.level in TAPES and not tape.failure
            return tape.input(array) if can_fill else array
        args = (list(args[0]),) if usual is math.fsum and len(args) == 1 else args
        if (box := box_in((*args, *kwargs.values()))) is None or _wants_objects(
            usual, args, kwargs
        ):
            return usual(*args, **kwargs)

        def traced() -> Any:
            lifted = args if usual is linalg.cho_solve else map(lift, args)
            return _TRACED[usual](*lifted, **{name: lift(v) for name, v in kwargs.items()})

        return attempt(tape_of(box), traced, usual, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name == "dtype" and isinstance(self._usual, type):
            return np.dtype(self._usual)
        found = lent(getattr(self._usual, name), self._tape, self._fills)
        if id(self._usual) in MODULES:  # the next look-up is then a plain one
            setattr(self, name, found)
        return found

    def __getitem__(self, parts: Any) -> Any:
        joined = self._usual[parts]
        return joined if box_in(joined) is None else lift(joined)

    def __instancecheck__(self, thing: Any) -> bool:
        return isinstance(getval(thing) if isbox(thing) else thing, self._usual)

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(kind, self._usual)

    def __or__(self, other: Any) -> Any:
        return StandIn(self._usual | original(other), self._tape, self._fills)

    def __ror__(self, other: Any) -> Any:
        return StandIn(original(other) | self._usual, self._tape, self._fills)

    def __eq__(self, other: object) -> bool:
        return original(other) is self._usual

    def __hash__(self) -> int:
        return hash(self._usual)

    def __repr__(self) -> str:
        return repr(self._usual)

    def __reduce__(self) -> tuple:
        return list.pop, ([self._usual],)


def _wants_objects(usual: Any, args: tuple, kwargs: dict) -> bool:
    return usual in (np.array, np.asarray) and kwargs.get("dtype", (*args, None)[1:2][0]) is object


def lent(thing: Any, tape: Tape, fills: bool) -> Any:
    """The stand-in of a function, type or module, or the thing itself if it needs none."""
    needs_one = id(thing) in CONVERTERS or id(thing) in MODULES or (fills and id(thing) in MAKERS)
    return StandIn(thing, tape, fills) if needs_one else thing
