"""Fits of several outputs, each in the form that leave-one-out cross-validation prefers.

A *form* is a choice of three things: the `Features` that are made from the variables, the `Kernel`,
and the `Transforms` of the output. In the right form, many functions of engineering are nearly
linear or quadratic, and few points determine them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Indices, Mask
from ...core.bounds import Bounds
from .rbf import FREE, Centres, Kernel, Rbf

_INTERPOLATING_KERNELS = (Kernel(), Kernel(coupled=FREE))
_STIFF_KERNEL = Kernel(separable=0.0, coupled=3.0)  # for few points in many variables
_SMOOTHING_KERNELS = (Kernel(ridge=1e-3), Kernel(ridge=0.1))  # for slight and for heavy noise
_EXACT = 1e-6  # an error, as a share of the output's spread, that no other form need beat

# The outputs that are predicted worst get anisotropic fits, which have a length for each feature.
_MOST_ANISOTROPIC_OUTPUTS = 2  # since each takes fits of its own
_LEAST_RELEVANCE = 0.05  # of a feature, so that points which differ only in it stay apart
# Those lengths have seen the points that are left out, so such a fit must win by this factor.
_ANISOTROPIC_HANDICAP = 0.75

_WIDE_RANGE = 1.5  # the upper over the lower bound, below which a logarithm is nearly straight
_OPTION_LENGTH = 0.5  # puts two options of a choice about 0.7 of a range apart
# How far beyond the data the pole of an output's logarithm lies, as shares of the distance from the
# median to that end. The first compresses a long tail strongly, and the second mildly.
_POLE_DISTANCES = (0.03, 0.5)
_LARGEST_EXPONENT = 60.0  # keeps a wild prediction of a logarithm from overflowing
_SMALLEST_SQUARE = 1e-12  # keeps the root of a predicted square real, and its derivative finite
_TINY = 1e-300  # stands for 0 in a divisor or a logarithm


@dataclass(frozen=True, eq=False)
class Features:
    """The ordered variables in units of their ranges, and a one-hot code for each choice.

    Attributes:
        ordered: The variables that are neither fixed nor choices.
        is_logarithmic: Which of those have their logarithm taken. The logarithm of a product of
            powers, as most formulas of engineering are, is linear in such features.
        lengths: The range of each of those, or that of its logarithm.
    """

    bounds: Bounds
    ordered: Indices
    is_logarithmic: Mask
    lengths: Floats

    @classmethod
    def of(cls, bounds: Bounds, *, logarithmic: bool = False) -> "Features":
        ordered = np.flatnonzero(~bounds.fixed & ~bounds.unordered)
        lower, upper = bounds.lower[ordered], bounds.upper[ordered]
        suits_a_logarithm = (lower > 0) & (_WIDE_RANGE * lower < upper) & (upper < np.inf)
        is_logarithmic = suits_a_logarithm & logarithmic
        lengths = bounds.scale[ordered]
        lengths[is_logarithmic] = np.log(upper[is_logarithmic] / lower[is_logarithmic])
        return cls(bounds, ordered, is_logarithmic, lengths)

    def __call__(self, X: Floats) -> Floats:
        if self._only_scale:
            return X / self.lengths
        U = self._ordered_variables(X)
        U[:, self.is_logarithmic] = np.log(U[:, self.is_logarithmic])
        codes = [
            np.where(X[:, [i]] == np.arange(self.bounds.upper[i] + 1), _OPTION_LENGTH, 0.0)
            for i in np.flatnonzero(self.bounds.unordered)
        ]
        return np.hstack([U / self.lengths, *codes])

    def jacobians(self, X: Floats, gradients: Floats) -> Floats:
        """The derivatives (N, K, n) in the variables, from the `gradients` in the features."""
        if self._only_scale:
            return gradients / self.lengths
        inner = 1 / (self.lengths * np.where(self.is_logarithmic, self._ordered_variables(X), 1.0))
        J = np.zeros((*gradients.shape[:2], X.shape[1]))
        J[:, :, self.ordered] = gradients[:, :, : len(self.ordered)] * inner[:, None]
        return J

    @cached_property
    def _only_scale(self) -> bool:
        return len(self.ordered) == len(self.bounds.scale) and not self.is_logarithmic.any()

    def _ordered_variables(self, X: Floats) -> Floats:
        """A repair may have put a variable below its bound, where it would have no logarithm."""
        least = np.where(self.is_logarithmic, self.bounds.lower[self.ordered] / 2, -np.inf)
        return np.maximum(X[:, self.ordered], least)


@dataclass(frozen=True)
class Transforms:
    """Power transforms of outputs: z = ((y - origin) / unit) ** power, for powers 1 and 2.

    Power 0 stands for the logarithm, as in the Box-Cox family. Each array is (K,).
    """

    origin: Floats
    unit: Floats
    power: Floats

    @classmethod
    def candidates(cls, Y: Floats) -> "Transforms":
        """Several for each column of Y, in blocks of all columns. The first block is linear."""
        low, median, high = Y.min(axis=0), np.median(Y, axis=0), Y.max(axis=0)
        zeros, ones = np.zeros(len(low)), np.ones(len(low))
        width = np.where(high > low, high - low, 1.0)
        blocks = [cls(median, width, power=ones)]

        # The logarithm suits a product of powers, and the square a norm. Both need one sign.
        has_one_sign = (low > 0) | (high < 0)
        unit = np.where(has_one_sign, median, 1.0)
        blocks += [cls(zeros, unit, np.where(has_one_sign, power, 1.0)) for power in (0.0, 2.0)]

        # A logarithm with its pole just beyond one end compresses a long tail at the other.
        below = np.where(median > low, median - low, width)
        above = np.where(high > median, high - median, width)
        blocks += [cls(low - share * below, below, power=zeros) for share in _POLE_DISTANCES]
        blocks += [cls(high + share * above, -above, power=zeros) for share in _POLE_DISTANCES]
        return cls(
            np.concatenate([block.origin for block in blocks]),
            np.concatenate([block.unit for block in blocks]),
            np.concatenate([block.power for block in blocks]),
        )

    def __len__(self) -> int:
        return len(self.power)

    def only(self, columns: Indices) -> "Transforms":
        return Transforms(self.origin[columns], self.unit[columns], self.power[columns])

    def __call__(self, Y: Floats) -> Floats:
        Z = (Y - self.origin) / self.unit
        return np.where(self.power == 0, np.log(np.maximum(Z, _TINY)), Z**self.power)

    def inverse(self, Z: Floats) -> Floats:
        if 0 in self._powers:
            Z = np.where(self.power == 0, _safe_exp(Z), Z)
        if 2 in self._powers:
            Z = np.where(self.power == 2, _safe_sqrt(Z), Z)
        return self.origin + self.unit * Z

    def inverse_derivatives(self, Z: Floats) -> Floats:
        """dy / dz at Z."""
        derivatives = np.ones(Z.shape)
        if 0 in self._powers:
            derivatives = np.where(self.power == 0, _safe_exp(Z), derivatives)
        if 2 in self._powers:
            derivatives = np.where(self.power == 2, 0.5 / _safe_sqrt(Z), derivatives)
        return self.unit * derivatives

    @cached_property
    def _powers(self) -> set[float]:
        return set(self.power.tolist())


def _safe_exp(Z: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(Z, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def _safe_sqrt(Z: Floats) -> Floats:
    return np.sqrt(np.maximum(Z, _SMALLEST_SQUARE))


@dataclass(frozen=True)
class Fit:
    """The `outputs` that have the same features and kernel, and so share one linear system."""

    outputs: Indices
    features: Features
    rbf: Rbf
    transforms: Transforms

    def only(self, kept: Mask) -> "Fit":
        columns = np.flatnonzero(kept)
        return Fit(
            self.outputs[columns],
            self.features,
            self.rbf.only(columns),
            self.transforms.only(columns),
        )


@dataclass(frozen=True)
class RbfRegressor:
    """Predicts K outputs from the variables.

    Attributes:
        fits: Each output is in exactly one of them.
        errors: The outputs' mean leave-one-out errors (K,) at the validation points.
    """

    fits: list[Fit]
    errors: Floats

    @classmethod
    def fit(cls, X: Floats, Y: Floats, validates: Mask, bounds: Bounds) -> "RbfRegressor":
        """Fit all rows of Y (N, K). The errors in the rows that `validates` choose the forms."""
        selection = _CrossValidation(X, Y, validates)
        kernels = (*_INTERPOLATING_KERNELS, _STIFF_KERNEL, *_SMOOTHING_KERNELS)
        selection.try_kernels(Features.of(bounds), kernels)
        logarithmic = Features.of(bounds, logarithmic=True)
        if logarithmic.is_logarithmic.any():
            selection.try_kernels(logarithmic, _INTERPOLATING_KERNELS)

        worst_first = np.argsort(-selection.errors / selection.spread)
        for output in worst_first[:_MOST_ANISOTROPIC_OUTPUTS]:
            if output in selection.inexact_outputs and selection.try_anisotropic(output):
                selection.try_anisotropic(output)  # The better fit gives better lengths.
        return cls(selection.fits, selection.errors)

    def values(self, X: Floats) -> Floats:
        Y = np.empty((len(X), len(self.errors)))
        features = self._features(X)
        for fit in self.fits:
            Y[:, fit.outputs] = fit.transforms.inverse(fit.rbf.values(features[fit.features]))
        return Y

    def values_and_jacobians(self, X: Floats) -> tuple[Floats, Floats]:
        Y = np.empty((len(X), len(self.errors)))
        J = np.empty((*Y.shape, X.shape[1]))
        features = self._features(X)
        for fit in self.fits:
            Z, gradients = fit.rbf.values_and_gradients(features[fit.features])
            Y[:, fit.outputs] = fit.transforms.inverse(Z)
            gradients = gradients * fit.transforms.inverse_derivatives(Z)[:, :, None]
            J[:, fit.outputs] = fit.features.jacobians(X, gradients)
        return Y, J

    def _features(self, X: Floats) -> dict[Features, Floats]:
        return {features: features(X) for features in {fit.features for fit in self.fits}}


class _CrossValidation:
    """Tries one form after another, and keeps the best fit so far for each output.

    A further right side of a linear system costs little, so each try includes all transforms.

    Attributes:
        transforms: All the candidates, in blocks of all outputs.
        Y, Z: The outputs, repeated for each block, and their transformed values.
        spread: Each output's mean distance from its median, at the validation points.
    """

    def __init__(self, X: Floats, Y: Floats, validates: Mask) -> None:
        n_outputs = Y.shape[1]
        self.X = X
        self.validates = validates
        self.spread = np.abs(Y - np.median(Y, axis=0))[validates].mean(axis=0) + _TINY
        self.transforms = Transforms.candidates(Y)
        self.Y = np.tile(Y, len(self.transforms) // n_outputs)
        self.Z = self.transforms(self.Y)
        self.fits: list[Fit] = []
        self.errors = np.full(n_outputs, np.inf)

    @property
    def inexact_outputs(self) -> Indices:
        return np.flatnonzero(self.errors > _EXACT * self.spread)

    def try_kernels(self, features: Features, kernels: tuple[Kernel, ...]) -> None:
        centres = Centres.of(features(self.X))
        for kernel in kernels:
            outputs = self.inexact_outputs
            if len(outputs):
                self._try(outputs, features, centres, kernel)

    def try_anisotropic(self, output: int) -> bool:
        """Stretch each feature by the output's typical derivative in it. True if that is better."""
        fit = next(fit.only(fit.outputs == output) for fit in self.fits if output in fit.outputs)
        U = fit.features(self.X)
        _, gradients = fit.rbf.values_and_gradients(U)
        relevance = np.sqrt((gradients[:, 0] ** 2).mean(axis=0))
        relevance = np.maximum(relevance / (relevance.max() or 1.0), _LEAST_RELEVANCE)
        centres = Centres.of(U, relevance)
        return self._try(fit.outputs, fit.features, centres, fit.rbf.kernel, _ANISOTROPIC_HANDICAP)

    def _try(
        self,
        outputs: Indices,
        features: Features,
        centres: Centres,
        kernel: Kernel,
        handicap: float = 1.0,
    ) -> bool:
        """Fit these outputs, and keep the fit for those that it predicts better. True if any."""
        columns = np.arange(len(self.transforms)).reshape(-1, len(self.errors))[:, outputs].ravel()
        transforms = self.transforms.only(columns)
        rbf, left_out = Rbf.fit(centres, self.Z[:, columns], kernel)
        predicted = transforms.inverse(left_out[self.validates])
        errors = np.abs(predicted - self.Y[self.validates][:, columns]).mean(axis=0)
        # NaN and infinity become the largest finite error, so that every output gets a first fit.
        errors = np.fmin(errors, np.finfo(float).max).reshape(-1, len(outputs))

        is_better = errors.min(axis=0) < handicap * self.errors[outputs]
        if not is_better.any():
            return False
        best = (errors.argmin(axis=0) * len(outputs) + np.arange(len(outputs)))[is_better]
        self.errors[outputs[is_better]] = errors.ravel()[best]
        self._keep(Fit(outputs[is_better], features, rbf.only(best), transforms.only(best)))
        return True

    def _keep(self, new: Fit) -> None:
        """The new fit takes its outputs from the earlier ones."""
        stays = np.ones(len(self.errors), bool)
        stays[new.outputs] = False
        rest = [fit.only(stays[fit.outputs]) for fit in self.fits if stays[fit.outputs].any()]
        self.fits = [*rest, new]
