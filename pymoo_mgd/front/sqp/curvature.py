"""A quasi-Newton model of any blend of the outputs, from secants that all solves share.

A Jacobian has a row for every output, so one step tells the curvature of all of them along it.
The model of a Lagrangian is built when it is needed, from the nearest secants and its multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs

from ...arrays import Floats, Indices

_MOST_SECANTS, _FEWEST_SECANTS = 80, 8  # in one model
_MOST_NUMBERS = 2_000_000  # in the stored Jacobian changes, which keeps memory linear in n
_MOST_NUMBERS_IN_A_MODEL = 100_000  # which keeps its time linear in n
_ASYMMETRY = 1e-3  # up to which secants count as those of one quadratic
_RIDGE = 1e-9  # lets secants be dependent


@dataclass(frozen=True)
class Hessian:
    """The positive definite sigma I + W' diag(signs) W, with W of shape (k, n)."""

    sigma: float
    W: Floats
    signs: Floats

    def times(self, p: Floats) -> Floats:
        return self.sigma * p + (self.signs * (self.W @ p)) @ self.W

    def inverse_on(self, free: Indices) -> Callable[[Floats], Floats]:
        """A function that multiplies rows (r, free) by the inverse of that part of the matrix."""
        W, sigma = self.W if len(free) == self.W.shape[1] else self.W[:, free], self.sigma
        if not W.size:
            return lambda rows: rows / sigma
        if len(free) <= 1.3 * len(W):
            matrix = (W.T * self.signs) @ W
            matrix.flat[:: len(free) + 1] += sigma * (1 + _RIDGE)
            factor, failed = dpotrf(matrix)
            return lambda rows: rows / sigma if failed else dpotrs(factor, rows.T)[0].T
        core = W @ W.T  # Woodbury's identity
        core.flat[:: len(W) + 1] += sigma * self.signs * (1 + _RIDGE)
        lu, pivots, _ = dgetrf(core)
        return lambda rows: (rows - dgetrs(lu, pivots, W @ rows.T)[0].T @ W) / sigma


@dataclass
class Secants:
    """The latest steps, in scaled variables.

    Attributes:
        ends: Where each ended (k, n).
        S, dJ: Its direction (k, n), and the Jacobian's change (k, rows, n) for a unit of length.
        count: How many have been added. The newest overwrites the oldest.
    """

    ends: Floats
    S: Floats
    dJ: Floats
    count: int = 0

    @classmethod
    def empty(cls, rows: int, n: int) -> "Secants":
        return cls(np.zeros((0, n)), np.zeros((0, n)), np.zeros((0, rows, n)))

    def add(self, end: Floats, s: Floats, dJ: Floats) -> None:
        length = np.sqrt(s @ s)
        if not length > 0:
            return
        capacity = min(max(_MOST_NUMBERS // dJ.size, _FEWEST_SECANTS), 2 * _MOST_SECANTS)
        row = self.count % capacity
        if row == len(self.S):
            size = min(capacity, 2 * row + 8)
            self.ends, self.S, self.dJ = (
                np.resize(a, (size, *a.shape[1:])) for a in (self.ends, self.S, self.dJ)
            )
        self.ends[row], self.S[row], self.dJ[row] = end, s / length, dJ / length
        self.count += 1

    def hessian(self, multipliers: Floats, z: Floats, softening: float) -> Hessian | None:
        """The model at z of the outputs' sum under these multipliers. None if nothing is known."""
        n = len(z)
        offsets = self.ends[: self.count] - z
        most = min(_MOST_SECANTS, max(_MOST_NUMBERS_IN_A_MODEL // n, _FEWEST_SECANTS), 2 * n + 2)
        near = np.einsum("kn,kn->k", offsets, offsets).argsort(kind="stable")[:most][::-1]
        S, Y = self.S[near], (multipliers @ self.dJ[: self.count])[near]
        sy, yy = np.einsum("kn,kn->k", S, Y), np.einsum("kn,kn->k", Y, Y)
        convex = sy > 1e-6 * np.sqrt(yy)
        if not convex.all():
            S, Y, sy, yy = S[convex], Y[convex], sy[convex], yy[convex]
        if not len(S):
            return None
        # Between the two Barzilai-Borwein scales of the nearest secant.
        sigma = float(np.sqrt(yy[-1])) / softening
        M = S @ Y.T
        root = np.sqrt(sy)
        W = None
        if (np.abs(M - M.T) <= _ASYMMETRY * root * root[:, None]).all():
            W = _block_bfgs(S, Y, M, sigma)
        W = _bfgs(S, Y, M, sigma) if W is None else W
        return None if W is None else Hessian(sigma, W, np.repeat([1.0, -1.0], len(S)))


def _bfgs(S: Floats, Y: Floats, M: Floats, sigma: float) -> Floats | None:
    """One update after another, in the compact form of Byrd, Nocedal and Schnabel."""
    root = np.sqrt(M.diagonal())
    U, L = Y / root[:, None], np.tril(M, -1) / root
    V = _whitened(sigma * (S @ S.T) + L @ L.T, sigma * S + L @ U)
    return None if V is None else np.concatenate([U, V])


def _block_bfgs(S: Floats, Y: Floats, M: Floats, sigma: float) -> Floats | None:
    """Meets every secant at once. That takes secants that one symmetric matrix could have given."""
    U, V = _whitened(0.5 * (M + M.T), Y), _whitened(S @ S.T, np.sqrt(sigma) * S)
    return None if U is None or V is None else np.concatenate([U, V])


def _whitened(gram: Floats, rows: Floats) -> Floats | None:
    """R with R'R = rows' inverse(gram) rows. None unless `gram` is positive definite."""
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    factor, failed = dpotrf(gram.T, clean=False, overwrite_a=True)
    return None if failed else dtrsm(1.0, factor, rows.T, side=1).T
