"""The direction problem of an iterate: the paper's LP, aimed at a place on the front."""

import numpy as np

from ...arrays import Floats
from ...lp import LinearPrograms, solve_batched
from ..sqp.solve import SUM_WEIGHT

_ELASTIC_PRICE = 1e3  # times all that the objectives could gain


def achievement(offsets: Floats) -> Floats:
    """What an iterate minimises, given its scaled objectives less its aim (N, m)."""
    return offsets.max(axis=1) + SUM_WEIGHT * offsets.sum(axis=1)


def aimed_step(
    offsets: Floats,
    dU: Floats,
    excess: Floats,
    dC: Floats,
    lower: Floats,
    upper: Floats,
    momentum: Floats,
) -> tuple[Floats, Floats]:
    """The best move (N, n) in [lower, upper] plus a share of `momentum`: without it, and with."""
    dU, dC = (np.concatenate([J, J @ momentum[:, :, None]], axis=2) for J in (dU, dC))
    ones = np.ones((len(momentum), 1))
    x = _solve(offsets, dU, excess, dC, np.hstack([lower, 0 * ones]), np.hstack([upper, ones]))
    x[np.isnan(x)] = 0.0
    return x[:, :-1], x[:, :-1] + x[:, -1:] * momentum


def _solve(
    offsets: Floats, dU: Floats, excess: Floats, dC: Floats, lower: Floats, upper: Floats
) -> Floats:
    """The move p (N, n) in [lower, upper] that is best for the linearised `achievement`.

        minimise  beta + weight g.p + price e
        with      offsets + dU p <= beta,   excess + dC p <= e,   e >= 0

    With equal offsets and no constraints this is LP_new with a heavy c_beta. The elastic e
    is positive only where the move limits keep a constraint out of reach.
    """
    (count, m, n), r = dU.shape, dC.shape[1]
    reach = np.maximum(-lower, upper)[:, None]
    change = (np.abs(dU) * reach).sum(axis=2)
    slack = offsets.max(axis=1, keepdims=True) - offsets
    c, low, high = np.zeros((3, count, n + 1 + r))
    c[:, :n], c[:, n] = SUM_WEIGHT * dU.sum(axis=1), 1.0
    low[:, :n], high[:, :n] = lower, upper
    low[:, n], high[:, n] = -(change + slack).min(axis=1), (change - slack).max(axis=1)
    A = np.zeros((count, m + r, n + 1 + r))
    A[:, :m, :n], A[:, :m, n] = dU, -1.0
    if r:
        relief = (np.abs(dC) * reach).sum(axis=2)
        # Beyond reach, a larger excess or slack changes nothing but the LP's scaling.
        excess = np.clip(excess, -2 * relief, 2 * relief)
        A[:, m:, :n], A[:, m:, n + 1 :] = dC, -np.eye(r)
        high[:, n + 1 :] = np.maximum(excess, 0)
        stake = (high[:, n] - low[:, n])[:, None]
        c[:, n + 1 :] = _ELASTIC_PRICE * stake / np.where(relief > 0, relief, 1.0)
        c[:, n + 1 :] += stake == 0
    b = np.hstack([np.minimum(slack, 2 * change.max(axis=1, keepdims=True)), -excess])
    return solve_batched(LinearPrograms(c, A, b, low, high))[:, :n]
