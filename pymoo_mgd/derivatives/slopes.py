"""What differences along one direction, at steps of many sizes, say about a derivative.

Slopes have shape (steps, probes, rows), from the longest step to the shortest.
"""

import numpy as np

from ..core.arrays import Floats, Mask

DEFAULT_STEP = 1e-7
STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, DEFAULT_STEP, 1e-8, 1e-9)
AGREEMENT = 3e-4
RESOLUTION = 1e-10  # of an output's value: its last digits hide any smaller error in a slope
_LONGEST_STEP = 0.05
_LAST_DIGITS = 16 * np.finfo(float).eps


def rounded_sizes(values: Floats) -> Floats:
    """Of values (N, rows): the sizes that their rounding goes with.

    An output that is tiny and has hardly any digits is what is left of terms that cancel.
    """
    has_few_bits = np.frexp(values)[0] * 2**8 % 1 == 0
    return np.where((has_few_bits & (np.abs(values) < 1e-12)).all(axis=0), 1.0, np.abs(values))


def is_rounding(changes: Floats, values: Floats) -> Mask:
    """Whether each output's change lies in the last digits of these values (N, rows)."""
    return changes <= _LAST_DIGITS * rounded_sizes(values).max(axis=0)


def agree(slope: Floats, claimed: Floats, size: Floats) -> Mask:
    """Whether one step confirms the claim. `size` is the claimed gradient's length."""
    return np.abs(slope - claimed) <= AGREEMENT * size


def contradicted(slopes: Floats, claimed: Floats, size: Floats) -> Mask:
    """Where three successive steps settle on another slope, and no step comes near the claim.

    Noise never settles. Near a kink, and in an oscillation, the short steps side with the claim.
    """
    windows = np.stack([slopes[:-2], slopes[1:-1], slopes[2:]])
    error = np.abs(windows[1] - claimed)
    settled = np.ptp(windows, axis=0) <= 0.1 * error
    # Rounded outputs stand still under short steps, which is no evidence.
    settled &= (windows[1] != 0) | (slopes == 0).all(axis=0)
    # Nor is an error that their rounding explains, which the least change in them shows.
    steps = np.array(STEPS)[:, None, None]
    least = np.fmin.reduce(np.where(slopes == 0, np.inf, np.abs(slopes) * steps), axis=0)
    rounding = np.where((slopes == 0).any(axis=0) & (least < np.inf), least, 0.0)
    settled &= error > 2 * rounding / steps[:-2]
    still = (slopes == 0) & (size == 0) & (slopes != 0).any(axis=0)
    nearest = np.where(still, np.inf, np.abs(slopes - claimed))
    nearest = np.fmin.reduce(nearest, axis=0)
    return (settled & (error > 3 * AGREEMENT * size) & (nearest > 0.3 * error)).any(axis=0)


def disagreement(longer: Floats, shorter: Floats) -> Floats:
    """The relative difference of two steps' slopes at the typical probe, for each row."""
    relative = np.abs(longer - shorter) / np.maximum(np.abs(longer), np.abs(shorter))
    return np.median(np.where(np.isfinite(relative), relative, 1.0), axis=-2)


def flat_rows(slopes: Floats) -> Mask:
    """The rows that stand still at most probes, even under steps that float32 resolves."""
    return (slopes[STEPS.index(1e-5) :] == 0).all(axis=0).mean(axis=0) > 0.5


def noise_levels(slopes: Floats) -> Floats:
    """The standard deviation of each row's noise, or of the rounding to its last digit.

    Noise is what the shortest step changes beyond a tenth of what the next one does. An output
    that it leaves still is rounded, by at most the least change that any step makes.
    """
    changes = slopes * np.array(STEPS)[:, None, None]
    excess = np.abs(changes[-1] - changes[-2] * STEPS[-1] / STEPS[-2])
    noise = np.median(np.where(np.isfinite(excess), excess, 0.0), axis=0)
    least = np.where(np.abs(changes) > 0, np.abs(changes), np.inf).min(axis=(0, 1))
    is_rounded = ((changes[-1] == 0).mean(axis=0) > 0.5) & (least < np.inf)
    return np.where(is_rounded, least / 12**0.5, noise)


def best_step(slopes: Floats, relative_noise: float) -> float:
    """The step that noise and curvature together disturb least.

    That is where two steps agree best. Where none do, it is the root of the noise, as a share of
    the outputs' spread, at which the two errors are alike.
    """
    errors = disagreement(slopes[:-1], slopes[1:]).max(axis=1, initial=0)
    if errors[STEPS.index(DEFAULT_STEP) - 1] < 1e-2:
        return DEFAULT_STEP
    if errors.min() > 0.03:
        return float(np.clip(relative_noise**0.5, DEFAULT_STEP, _LONGEST_STEP))
    best = int(errors.argmin())
    return float(np.sqrt(STEPS[best] * STEPS[best + 1]))
