"""Traced versions of the Fourier transforms of NumPy and SciPy.

Autograd's rules refuse real transforms of odd length. So all are built here from the complex
transform along the last axis. Its matrix is symmetric, which makes it its own rule.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from .functions import real, rearranging


@primitive
def _along_last_axis(a: Any, transform: Callable, norm: str | None) -> Any:
    return transform(a, norm=norm)


defvjp(
    _along_last_axis,
    lambda result, a, transform, norm: lambda g: _along_last_axis(g, transform, norm),
)


def _complex_transform(
    transform: Callable, a: Any, n: int | None = None, axis: int = -1, norm: Any = None
) -> Any:
    a = anp.swapaxes(a, axis, -1)
    if n is not None:
        padding = np.zeros((*a.shape[:-1], max(n - a.shape[-1], 0)))
        a = anp.concatenate([a[..., :n], padding], -1)
    return anp.swapaxes(_along_last_axis(a, transform, norm), axis, -1)


_fft = partial(_complex_transform, np.fft.fft)
_ifft = partial(_complex_transform, np.fft.ifft)


def _rfft(a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    spectrum = _fft(anp.swapaxes(a, axis, -1), n, -1, norm)
    n_nonnegative = spectrum.shape[-1] // 2 + 1
    return anp.swapaxes(spectrum[..., :n_nonnegative], axis, -1)


def _irfft(a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    a = anp.swapaxes(a, axis, -1)
    if n is None:
        n = 2 * (a.shape[-1] - 1)
    k = np.arange(min(a.shape[-1], n // 2 + 1))
    # Each frequency but zero and Nyquist's also stands for its complex conjugate.
    multiplicity = np.where((k > 0) & (2 * k < n), 2, 1)
    signal = real(_ifft(a[..., k] * multiplicity, n, -1, norm))
    return anp.swapaxes(signal, axis, -1)


def _multidimensional(
    on_last_axis: Callable, on_other_axes: Callable, n_axes: int | None = None
) -> Callable:
    """A transform of one axis after another. By default it takes the last `n_axes`, or all."""

    def transform(a: Any, s: Any = None, axes: Any = None, norm: Any = None) -> Any:
        lengths: Any = None if s is None else np.atleast_1d(s).tolist()
        if axes is None:
            count = n_axes or (a.ndim if lengths is None else len(lengths))
            axes = range(-count, 0)
        axes = np.atleast_1d(axes).tolist()
        if lengths is None:
            lengths = [None] * len(axes)
        lengths = [a.shape[axis] if n == -1 else n for n, axis in zip(lengths, axes, strict=True)]
        transforms = [on_other_axes] * (len(axes) - 1) + [on_last_axis]
        stages = list(zip(transforms, lengths, axes, strict=True))
        # A real transform comes first, on real input. Its inverse comes last, for real output.
        if on_last_axis is not _irfft:
            stages.reverse()
        for along_one_axis, n, axis in stages:
            a = along_one_axis(a, n, axis, norm)
        return a

    return transform


def with_scipys_options(transform: Callable, x: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a transform with the arguments of `scipy.fft`, less those that only concern speed."""
    n_shared = 3  # The length, the axis and the norm come first, as in NumPy.
    options = {name: kwargs[name] for name in kwargs if name not in ("overwrite_x", "workers")}
    return transform(x, *args[:n_shared], **options)


# By their names in both `numpy.fft` and `scipy.fft`.
TRANSFORMS: dict[str, Callable] = {
    "fft": _fft,
    "ifft": _ifft,
    "rfft": _rfft,
    "irfft": _irfft,
    "fft2": _multidimensional(_fft, _fft, n_axes=2),
    "ifft2": _multidimensional(_ifft, _ifft, n_axes=2),
    "rfft2": _multidimensional(_rfft, _fft, n_axes=2),
    "irfft2": _multidimensional(_irfft, _ifft, n_axes=2),
    "fftn": _multidimensional(_fft, _fft),
    "ifftn": _multidimensional(_ifft, _ifft),
    "rfftn": _multidimensional(_rfft, _fft),
    "irfftn": _multidimensional(_irfft, _ifft),
    "fftshift": rearranging(np.fft.fftshift),
    "ifftshift": rearranging(np.fft.ifftshift),
}
