"""A quasi-Newton model of any blend of the outputs, from secants that all solves share.

A Jacobian has a row for every output, so one step tells the curvature of all of them along it.
The model of a Lagrangian is built when it is needed, from the nearest secants and its multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs

from ..core.arrays import Floats, Indices, Matrix, Sparse
from ..core.bounds import Bounds
from .linearisation import Linearisation

_MOST_SECANTS, _FEWEST_SECANTS = 80, 8  # in one model
_MOST_LIFTED_SECANTS = 12  # each adds four dense rows to a sparse program
_MOST_NUMBERS = 2_000_000  # in the stored Jacobian changes, which keeps memory linear in n
_MOST_NUMBERS_IN_A_MODEL = 100_000  # which keeps its time linear in n
_ASYMMETRY = 1e-3  # up to which secants count as those of one quadratic
_RIDGE = 1e-9  # lets secants be dependent


@dataclass(frozen=True)
class LowRank:
    """The positive definite sigma I + W' diag(signs) W, with W of shape (k, n)."""

    sigma: float
    W: Floats
    signs: Floats

    @classmethod
    def multiple_of_identity(cls, sigma: float, n: int) -> "LowRank":
        return cls(sigma, np.zeros((0, n)), np.zeros(0))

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

    def lifted(self) -> tuple[Matrix, Floats]:
        """With orthonormal Q that spans W, and z = Q p, p'Bp = sigma |p - Q'z|^2 + z' Q B Q' z."""
        (k, n), sigma = self.W.shape, self.sigma
        if 4 * k >= n:
            return (self.W.T * self.signs) @ self.W + sigma * (1 + _RIDGE) * np.eye(n), self.W[:0]
        if not k:
            return sigma * sparse.identity(n), self.W
        columns, R = np.linalg.qr(self.W.T)
        core = (R * self.signs) @ R.T + 2 * sigma * (1 + _RIDGE) * np.eye(k)
        blocks = [[sigma * sparse.identity(n), -sigma * columns], [-sigma * columns.T, core]]
        return sparse.bmat(blocks), columns.T


@dataclass
class Secants:
    """The latest steps, in scaled variables.

    Attributes:
        ends: Where each ended (k, n).
        S, dJ: Its direction (k, n), and the Jacobian's change (k, rows, n) for a unit of length.
        dC: The constraints' part of that change, if it is sparse. `dJ` then leaves it out.
        count: How many have been added. The newest overwrites the oldest.
    """

    ends: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    S: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dJ: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    dC: list[Sparse] = field(default_factory=list)
    count: int = 0

    def add(self, before: Linearisation, after: Linearisation, bounds: Bounds) -> None:
        end = after.point.X[0] / bounds.scale
        s = (after.point.X[0] - before.point.X[0]) / bounds.scale
        length = np.sqrt(s @ s)
        if not length > 0 or before.is_sparse != after.is_sparse:
            return
        dJ, dC = after.dF - before.dF, after.dC - before.dC
        dJ = dJ if after.is_sparse else np.concatenate([dJ, dC])
        if dJ.shape != self.dJ.shape[1:]:
            self.ends, self.S, self.dJ = (np.zeros((0, *a.shape)) for a in (s, s, dJ))
            self.dC, self.count = [], 0
        capacity = min(max(_MOST_NUMBERS // dJ.size, _FEWEST_SECANTS), 2 * _MOST_SECANTS)
        capacity = min(capacity, 4 * _MOST_LIFTED_SECANTS) if after.is_sparse else capacity
        row = self.count % capacity
        if row == len(self.S):
            size = min(capacity, 2 * row + 8)
            self.ends, self.S, self.dJ = (
                np.resize(a, (size, *a.shape[1:])) for a in (self.ends, self.S, self.dJ)
            )
        self.ends[row], self.S[row], self.dJ[row] = end, s / length, dJ / length
        if after.is_sparse:
            self.dC[row : row + 1] = [dC / length]
        self.count += 1

    def hessian(self, multipliers: Floats, z: Floats, damping: float) -> LowRank | None:
        """The model at z of the outputs' sum under these multipliers. None if nothing is known."""
        if not self.count:
            return None
        n, offsets = len(z), self.ends[: self.count] - z
        most = min(_MOST_SECANTS, max(_MOST_NUMBERS_IN_A_MODEL // n, _FEWEST_SECANTS), 2 * n + 2)
        most = min(most, _MOST_LIFTED_SECANTS) if self.dC else most
        near = np.einsum("kn,kn->k", offsets, offsets).argsort(kind="stable")[:most][::-1]
        S, Y = self._pairs(near, multipliers)
        sy, yy = np.einsum("kn,kn->k", S, Y), np.einsum("kn,kn->k", Y, Y)
        convex = sy > 1e-6 * np.sqrt(yy)
        if not convex.all():
            S, Y, sy, yy = S[convex], Y[convex], sy[convex], yy[convex]
        if not len(S):
            return None
        # Between the two Barzilai-Borwein scales of the nearest secant.
        sigma = float(np.sqrt(yy[-1])) * damping
        M = S @ Y.T
        root = np.sqrt(sy)
        W = None
        if (np.abs(M - M.T) <= _ASYMMETRY * root * root[:, None]).all():
            W = _block_bfgs(S, Y, M, sigma)
        W = _bfgs(S, Y, M, sigma) if W is None else W
        return None if W is None else LowRank(sigma, W, np.repeat([1.0, -1.0], len(S)))

    def diagonal(self, multipliers: Floats) -> Floats | None:
        """The convex diagonal model that fits all the secants best. 0 where none has moved."""
        if not self.count:
            return None
        S, Y = self._pairs(np.arange(min(self.count, len(self.dC) or len(self.S))), multipliers)
        return np.maximum((S * Y).sum(axis=0) / ((S * S).sum(axis=0) + _RIDGE), 0)

    def _pairs(self, rows: Indices, multipliers: Floats) -> tuple[Floats, Floats]:
        """The steps in these rows, and the changes of the Lagrangian's gradient along them."""
        n_dense = self.dJ.shape[1]
        Y = (multipliers[:n_dense] @ self.dJ[: self.count])[rows]
        if self.dC:
            Y += [self.dC[row].T @ multipliers[n_dense:] for row in rows]
        return self.S[rows], Y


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
