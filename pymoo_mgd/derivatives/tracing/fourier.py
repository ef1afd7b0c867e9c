"""Fourier transforms, all from the one whose matrix is its own transpose.

Autograd's rules refuse real transforms of odd length.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .functions import real, rearranging


@primitive
def _along_last(a: Any, transform: Callable, norm: str | None) -> Any:
    return transform(a, norm=norm)


defvjp(_along_last, lambda y, a, transform, norm: lambda g: _along_last(g, transform, norm))


def _fft(
    transform: Callable, a: Any, n: int | None = None, axis: int = -1, norm: Any = None
) -> Any:
    a = anp.swapaxes(a, axis, -1)
    if n is not None:
        a = anp.concatenate([a[..., :n], np.zeros((*a.shape[:-1], max(n - a.shape[-1], 0)))], -1)
    return anp.swapaxes(_along_last(a, transform, norm), axis, -1)


def _rfft(a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    whole = _fft(np.fft.fft, anp.swapaxes(a, axis, -1), n, -1, norm)
    return anp.swapaxes(whole[..., : whole.shape[-1] // 2 + 1], axis, -1)


def _irfft(a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    a = anp.swapaxes(a, axis, -1)
    n = 2 * (a.shape[-1] - 1) if n is None else n
    k = np.arange(min(a.shape[-1], n // 2 + 1))
    twice = (k > 0) & (2 * k < n)  # these stand for their conjugates too
    return anp.swapaxes(real(_fft(np.fft.ifft, a[..., k] * (1 + twice), n, -1, norm)), axis, -1)


def _on_axes(
    last: Callable, others: Callable, n_axes: int | None, is_last_first: bool = True
) -> Callable:
    def transform(a: Any, s: Any = None, axes: Any = None, norm: Any = None) -> Any:
        s, axes = (v if v is None else np.atleast_1d(v).tolist() for v in (s, axes))
        if axes is None:
            axes = range(-(n_axes or (a.ndim if s is None else len(s))), 0)
        sizes = [None] * len(axes) if s is None else s
        sizes = [a.shape[axis] if n == -1 else n for n, axis in zip(sizes, axes, strict=True)]
        steps = list(zip([others] * (len(axes) - 1) + [last], sizes, axes, strict=True))
        for step, n, axis in reversed(steps) if is_last_first else steps:
            a = step(a, n, axis, norm)
        return a

    return transform


_FORWARD, _INVERSE = partial(_fft, np.fft.fft), partial(_fft, np.fft.ifft)
TRANSFORMS: dict[str, Callable] = {
    "fft": _FORWARD,
    "ifft": _INVERSE,
    "rfft": _rfft,
    "irfft": _irfft,
}
for _ending, _n_axes in (("2", 2), ("n", None)):
    TRANSFORMS["fft" + _ending] = _on_axes(_FORWARD, _FORWARD, _n_axes)
    TRANSFORMS["ifft" + _ending] = _on_axes(_INVERSE, _INVERSE, _n_axes)
    TRANSFORMS["rfft" + _ending] = _on_axes(_rfft, _FORWARD, _n_axes)
    TRANSFORMS["irfft" + _ending] = _on_axes(_irfft, _INVERSE, _n_axes, is_last_first=False)
TRANSFORMS |= {name: rearranging(getattr(np.fft, name)) for name in ("fftshift", "ifftshift")}


def as_in_scipy(transform: Callable, x: Any, *args: Any, **kwargs: Any) -> Any:
    """SciPy's further options only concern speed."""
    options = {k: v for k, v in kwargs.items() if k not in ("overwrite_x", "workers")}
    return transform(x, *args[:3], **options)
