"""A limited-memory BFGS model of any Lagrangian, from secant pairs that all solves share.

A Jacobian has a row for every output, so one step measures the curvature of all of them along it.
A model is built when it is needed, from the nearest steps and the multipliers of that moment.

With the steps as the rows of S, and the changes of the Lagrangian's gradient as the rows of Y, the
model has the compact form of Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices
and their use in limited memory methods" (1994).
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

# The secants of one model
_FEWEST_SECANTS = 8  # the usual memory of L-BFGS, however many variables there are
_MOST_SECANTS = 80  # a step's time grows with their cube
_MOST_SPARSE_SECANTS = 12  # each adds four dense rows to a sparse program
_MOST_NUMBERS_IN_A_MODEL = 100_000  # keeps a step's time linear in the number of variables

# The secants in store, which are more, so that a model can choose near ones
_MOST_STORED = 2 * _MOST_SECANTS
_MOST_SPARSE_STORED = 4 * _MOST_SPARSE_SECANTS
_MOST_STORED_NUMBERS = 2_000_000  # keeps the memory linear in the number of variables

_LEAST_COSINE = 1e-6  # between s and y: BFGS stays positive definite only with positive curvature
_ASYMMETRY = 1e-3  # of S Y', up to which the secants count as those of one quadratic
_RIDGE = 1e-9  # lets secants be dependent
_WOODBURY_PAYS = 1.3  # variables for each row of W, beyond which its system is the quicker
_LIFTING_PAYS = 4  # variables for each row of W, beyond which the lifted form has fewer entries


@dataclass(frozen=True)
class LowRank:
    """The positive definite matrix sigma I + W' diag(signs) W, with W of shape (k, n)."""

    sigma: float
    W: Floats
    signs: Floats

    @classmethod
    def multiple_of_identity(cls, sigma: float, n: int) -> "LowRank":
        return cls(sigma, np.zeros((0, n)), np.zeros(0))

    def times(self, p: Floats) -> Floats:
        return self.sigma * p + (self.signs * (self.W @ p)) @ self.W

    def inverse_on(self, free: Indices) -> Callable[[Floats], Floats]:
        """A function that multiplies rows by the inverse of the block of the `free` variables."""
        sigma = self.sigma
        W = self.W if len(free) == self.W.shape[1] else self.W[:, free]
        if not W.size:
            return lambda rows: rows / sigma
        if len(free) <= _WOODBURY_PAYS * len(W):
            matrix = (W.T * self.signs) @ W
            matrix.flat[:: len(free) + 1] += sigma * (1 + _RIDGE)
            factor, failed = dpotrf(matrix)
            if failed:
                return lambda rows: rows / sigma
            return lambda rows: dpotrs(factor, rows.T)[0].T
        # Woodbury's identity needs only a system with as many rows as W.
        capacitance = W @ W.T
        capacitance.flat[:: len(W) + 1] += sigma * self.signs * (1 + _RIDGE)
        lu, pivots, _ = dgetrf(capacitance)
        return lambda rows: (rows - dgetrs(lu, pivots, W @ rows.T)[0].T @ W) / sigma

    def lifted(self) -> tuple[Matrix, Floats]:
        """With orthonormal Q that spans W, and z = Q p, p'Bp = sigma |p - Q'z|^2 + z' Q B Q' z."""
        sigma, W = self.sigma, self.W
        rank, n = W.shape
        if n <= _LIFTING_PAYS * rank:
            return (W.T * self.signs) @ W + sigma * (1 + _RIDGE) * np.eye(n), W[:0]
        if not rank:
            return sigma * sparse.identity(n), W
        columns, R = np.linalg.qr(W.T)
        core = (R * self.signs) @ R.T + 2 * sigma * (1 + _RIDGE) * np.eye(rank)
        blocks = [[sigma * sparse.identity(n), -sigma * columns], [-sigma * columns.T, core]]
        return sparse.bmat(blocks), columns.T


@dataclass
class Secants:
    """The latest steps in scaled variables, and how the Jacobian changed along them.

    Attributes:
        ends: Where each step ended (k, n).
        S: Its direction (k, n), of length 1.
        dJ: The Jacobian's change (k, outputs, n) for a unit of length.
        dC: The constraints' part of that change, if it is sparse. `dJ` then leaves it out.
        count: How many have been added. Once the store is full, the newest overwrites the oldest.
    """

    ends: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    S: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dJ: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    dC: list[Sparse] = field(default_factory=list)
    count: int = 0

    def add(self, before: Linearisation, after: Linearisation, bounds: Bounds) -> None:
        s = (after.point.X[0] - before.point.X[0]) / bounds.scale
        length = np.sqrt(s @ s)
        if not length > 0 or before.is_sparse != after.is_sparse:
            return
        dJ = after.dF - before.dF
        dC = after.dC - before.dC
        if not after.is_sparse:
            dJ = np.concatenate([dJ, dC])
        if dJ.shape != self.dJ.shape[1:]:  # the first step, or the Jacobians have changed form
            self._clear(dJ.shape)

        row = self._next_row(is_sparse=after.is_sparse)
        self.ends[row] = after.point.X[0] / bounds.scale
        self.S[row] = s / length
        self.dJ[row] = dJ / length
        if after.is_sparse:
            self.dC[row : row + 1] = [dC / length]
        self.count += 1

    def hessian(self, multipliers: Floats, z: Floats, damping: float) -> LowRank | None:
        """The model of the Lagrangian at the scaled point z. None if no secant is of use."""
        if not self.count:
            return None
        S, Y = self._pairs(self._nearest_last(z), multipliers)
        sy = np.einsum("kn,kn->k", S, Y)
        yy = np.einsum("kn,kn->k", Y, Y)
        is_convex = sy > _LEAST_COSINE * np.sqrt(yy)
        if not is_convex.any():
            return None
        if not is_convex.all():
            S, Y, sy, yy = S[is_convex], Y[is_convex], sy[is_convex], yy[is_convex]

        # |y| / |s| of the nearest secant lies between the two scales of Barzilai and Borwein.
        sigma = float(np.sqrt(yy[-1])) * damping
        SY = S @ Y.T
        roots = np.sqrt(sy)
        is_symmetric = (np.abs(SY - SY.T) <= _ASYMMETRY * roots * roots[:, None]).all()
        W = _block_bfgs(S, Y, SY, sigma) if is_symmetric else None
        if W is None:
            W = _sequential_bfgs(S, Y, SY, sigma)
        return None if W is None else LowRank(sigma, W, np.repeat([1.0, -1.0], len(S)))

    def diagonal(self, multipliers: Floats) -> Floats | None:
        """The convex diagonal model that fits all secants best. It is 0 where none has moved."""
        if not self.count:
            return None
        n_stored = min(self.count, len(self.dC) or len(self.S))
        S, Y = self._pairs(np.arange(n_stored), multipliers)
        return np.maximum((S * Y).sum(axis=0) / ((S * S).sum(axis=0) + _RIDGE), 0)

    def _clear(self, jacobian_shape: tuple[int, ...]) -> None:
        self.ends = np.zeros((0, jacobian_shape[1]))
        self.S = np.zeros((0, jacobian_shape[1]))
        self.dJ = np.zeros((0, *jacobian_shape))
        self.dC = []
        self.count = 0

    def _next_row(self, *, is_sparse: bool) -> int:
        """The row for a new secant. The arrays grow as they fill, up to their capacity."""
        _, n_outputs, n_var = self.dJ.shape
        affordable = max(_MOST_STORED_NUMBERS // (n_outputs * n_var), _FEWEST_SECANTS)
        capacity = min(affordable, _MOST_SPARSE_STORED if is_sparse else _MOST_STORED)
        row = self.count % capacity
        if row == len(self.S):
            size = min(capacity, 2 * row + _FEWEST_SECANTS)
            self.ends = np.resize(self.ends, (size, n_var))
            self.S = np.resize(self.S, (size, n_var))
            self.dJ = np.resize(self.dJ, (size, n_outputs, n_var))
        return row

    def _nearest_last(self, z: Floats) -> Indices:
        """The rows for a model at z. The nearest come last, where BFGS gives them most weight."""
        n_var = len(z)
        affordable = max(_MOST_NUMBERS_IN_A_MODEL // n_var, _FEWEST_SECANTS)
        useful = 2 * n_var + 2  # each direction is then measured about twice
        most = min(affordable, useful, _MOST_SPARSE_SECANTS if self.dC else _MOST_SECANTS)
        offsets = self.ends[: self.count] - z
        return np.einsum("kn,kn->k", offsets, offsets).argsort(kind="stable")[:most][::-1]

    def _pairs(self, rows: Indices, multipliers: Floats) -> tuple[Floats, Floats]:
        """The steps in these rows, and the changes of the Lagrangian's gradient along them."""
        n_dense = self.dJ.shape[1]
        Y = (multipliers[:n_dense] @ self.dJ[: self.count])[rows]
        if self.dC:
            Y += [self.dC[row].T @ multipliers[n_dense:] for row in rows]
        return self.S[rows], Y


def _sequential_bfgs(S: Floats, Y: Floats, SY: Floats, sigma: float) -> Floats | None:
    """The W of successive BFGS updates: the rows that add curvature, then those that cut it."""
    roots = np.sqrt(SY.diagonal())
    adding = Y / roots[:, None]
    L = np.tril(SY, -1) / roots
    cutting = _whitened(sigma * (S @ S.T) + L @ L.T, sigma * S + L @ adding)
    return None if cutting is None else np.concatenate([adding, cutting])


def _block_bfgs(S: Floats, Y: Floats, SY: Floats, sigma: float) -> Floats | None:
    """The W of one update that meets all secant equations at once. S Y' must be symmetric."""
    adding = _whitened(0.5 * (SY + SY.T), Y)
    cutting = _whitened(S @ S.T, np.sqrt(sigma) * S)
    return None if adding is None or cutting is None else np.concatenate([adding, cutting])


def _whitened(gram: Floats, rows: Floats) -> Floats | None:
    """R with R'R = rows' inverse(gram) rows. None unless `gram` is positive definite."""
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    factor, failed = dpotrf(gram.T, clean=False, overwrite_a=True)
    return None if failed else dtrsm(1.0, factor, rows.T, side=1).T
