"""A model of several outputs, each in the form that predicts it best when a point is left out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from .rbf import FREE, Centres, Kernel, Rbf
from .warps import Features, Warps

_INTERPOLATING = (Kernel(), Kernel(coupled=FREE))
# A stiff trend, for few points in many variables; and two that smooth.
_OTHER_KERNELS = (Kernel(separable=0.0, coupled=3.0), Kernel(ridge=1e-3), Kernel(ridge=0.1))
_MOST_STRETCHED = 2  # outputs that get lengths of their own, at one more fit each
_LEAST_RELEVANCE = 0.05
# Its lengths have seen the points that are left out, so a stretched fit must win by this factor.
_CLEAR_WIN = 0.75
_EXACT = 1e-6  # an error, as a share of the output's spread, that no other form need beat


@dataclass(frozen=True)
class Part:
    """The `outputs` that share a fit."""

    outputs: Indices
    features: Features
    rbf: Rbf
    warps: Warps

    def only(self, kept: Mask) -> "Part":
        rows = np.flatnonzero(kept)
        return Part(self.outputs[rows], self.features, self.rbf.only(rows), self.warps.only(rows))


@dataclass(frozen=True)
class Data:
    """What all the fits of one model share.

    Attributes:
        features, centres: Give those of the samples.
        near: The samples that judge between the forms.
        warps, Z: Every candidate for every output, and the outputs (N, warps) under them.
    """

    features: Callable[[Features], Floats]
    centres: Callable[[Features], Centres]
    Y: Floats
    near: Mask
    warps: Warps
    Z: Floats

    @classmethod
    def of(cls, X: Floats, Y: Floats, near: Mask) -> "Data":
        warps = Warps.candidates(Y)
        Y = np.tile(Y, len(warps) // Y.shape[1])
        features = cache(lambda features: features(X))
        centres = cache(lambda each: Centres.of(features(each)))
        return cls(features, centres, Y, near, warps, warps(Y))


@dataclass
class Model:
    """`errors` (K,) are the mean leave-one-out errors at the points that matter."""

    parts: list[Part]
    errors: Floats

    @classmethod
    def fit(cls, X: Floats, Y: Floats, near: Mask, bounds: Bounds) -> "Model":
        """From outputs Y (N, K). The rows that are `near` the front judge between the forms."""
        model, data = cls([], np.full(Y.shape[1], np.inf)), Data.of(X, Y, near)
        spread = np.abs(Y - np.median(Y, axis=0))[near].mean(axis=0) + 1e-300
        plain, logarithmic = Features.of(bounds), Features.of(bounds, logarithmic=True)
        forms = [(plain, kernel) for kernel in (*_INTERPOLATING, *_OTHER_KERNELS)]
        if logarithmic.logarithmic.any():
            forms += [(logarithmic, kernel) for kernel in _INTERPOLATING]
        for features, kernel in forms:
            if len(outputs := np.flatnonzero(model.errors > _EXACT * spread)):
                model._try(data, outputs, features, kernel)
        for output in np.argsort(-model.errors / spread)[:_MOST_STRETCHED]:
            if (before := model.errors[output]) > _EXACT * spread[output]:
                model._try_stretched(data, output)
            if model.errors[output] < before:  # it has better slopes to offer now
                model._try_stretched(data, output)
        return model

    def values(self, X: Floats) -> Floats:
        Y, features = np.empty((len(X), len(self.errors))), self._features(X)
        for part in self.parts:
            Y[:, part.outputs] = part.warps.undone(part.rbf.values(features[part.features]))
        return Y

    def values_and_jacobians(self, X: Floats) -> tuple[Floats, Floats]:
        Y, features = np.empty((len(X), len(self.errors))), self._features(X)
        J = np.empty((*Y.shape, X.shape[1]))
        for part in self.parts:
            Z, slopes = part.rbf.values_and_slopes(features[part.features])
            Y[:, part.outputs], rates = part.warps.undone(Z), part.warps.slopes(Z)
            J[:, part.outputs] = part.features.by_variable(X, slopes * rates[:, :, None])
        return Y, J

    def _features(self, X: Floats) -> dict[Features, Floats]:
        return {each: each(X) for each in {part.features for part in self.parts}}

    def _try_stretched(self, data: Data, output: int) -> None:
        """With each feature's length in proportion to the output's typical slope in it."""
        part = next(p.only(p.outputs == output) for p in self.parts if output in p.outputs)
        slopes = part.rbf.values_and_slopes(data.features(part.features))[1][:, 0]
        relevance = np.sqrt((slopes**2).mean(axis=0))
        relevance = np.maximum(relevance / (relevance.max() or 1.0), _LEAST_RELEVANCE)
        self._try(data, part.outputs, part.features, part.rbf.kernel, relevance)

    def _try(
        self,
        data: Data,
        outputs: Indices,
        features: Features,
        kernel: Kernel,
        relevance: Floats | None = None,
    ) -> None:
        """Fit these outputs under every warp, and keep the fit for those that it suits better."""
        columns = np.arange(len(data.warps)).reshape(-1, len(self.errors))[:, outputs].ravel()
        warps, near = data.warps.only(columns), data.near
        if relevance is None:
            centres, handicap = data.centres(features), 1.0
        else:
            centres, handicap = Centres.of(data.features(features), relevance), _CLEAR_WIN
        rbf, left_out = Rbf.fit(centres, data.Z[:, columns], kernel)
        errors = np.abs(warps.undone(left_out[near]) - data.Y[near][:, columns]).mean(axis=0)
        errors = np.fmin(errors, np.finfo(float).max).reshape(-1, len(outputs))
        won = errors.min(axis=0) < self.errors[outputs] * handicap
        if won.any():
            best = errors.argmin(axis=0) * len(outputs) + np.arange(len(outputs))
            self.errors[outputs[won]] = errors.min(axis=0)[won]
            is_kept = np.ones(len(self.errors), bool)
            is_kept[outputs[won]] = False
            rest = [p.only(kept) for p in self.parts if (kept := is_kept[p.outputs]).any()]
            new = Part(outputs[won], features, rbf.only(best[won]), warps.only(best[won]))
            self.parts = [*rest, new]
