"""The direction problems LP_new and LP_base, with bounds and constraints as further limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.checks import require_between
from .lp import LinearPrograms, Solver

_ROUNDING = 1e-13
_TRIFLE = 1e-3
_BY_POINT = ("dF", "lower", "upper", "A", "b", "X", "F", "sequence")


@dataclass(frozen=True)
class DirectionProblem:
    """What a direction is chosen from, at N feasible points. p = 0 meets every limit.

    To hand other gradients on to a direction, pass it `dataclasses.replace(problem, dF=...)`.

    Attributes:
        dF: The objectives' gradients (N, m, n), finite and not zero.
        lower, upper: Bounds (N, n) on p that keep the longest step in the box. May be infinite.
        A, b: The linearised constraints A p <= b, of shapes (N, r, n) and (N, r).
        solve: The LP solver that the algorithm was given.
        X, F: The points (N, n), and their objectives (N, m).
        sequence: Each row's place (N,) among the starting points.
        step: The paper's k, from 0.
        betas: Where a direction leaves its beta*, at the places of `sequence`.
    """

    dF: Floats
    lower: Floats
    upper: Floats
    A: Floats
    b: Floats
    solve: Solver
    X: Floats | None = None
    F: Floats | None = None
    sequence: Indices | None = None
    step: int = 0
    betas: Floats | None = None

    def __post_init__(self) -> None:
        dF, (count, n) = np.asarray(self.dF, float), self.lower.shape
        if dF.ndim != 3 or dF.shape[::2] != (count, n) or not dF.shape[1]:
            raise ValueError(
                f"dF has shape {dF.shape}. It must hold a matrix for each point, with a row for "
                f"each gradient: ({count}, m, {n})."
            )
        object.__setattr__(self, "dF", dF)

    def select(self, rows: Indices) -> "DirectionProblem":
        arrays = {name: getattr(self, name) for name in _BY_POINT}
        return replace(self, **{name: a[rows] for name, a in arrays.items() if a is not None})

    def note_beta(self, beta: Floats) -> None:
        if self.betas is not None:
            self.betas[self.sequence] = beta


Direction = Callable[[DirectionProblem], Floats]


@dataclass(frozen=True)
class LPBase:
    """Fliege and Svaiter's direction: minimise beta, with G p <= beta and |p| <= 1.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(direction=LPBase())
    """

    def __call__(self, problem: DirectionProblem) -> Floats:
        ones = np.ones(len(problem.dF))
        p, beta = _solve(problem, problem.dF, 0.0, ones, ones)
        # At a critical point p = 0 is optimal (Lemma 3.1), and often other p too. Choosing it
        # keeps a run from depending on the vertex that a solver happens to end at.
        critical = beta >= -10 * _ROUNDING * norms(problem.dF).min(axis=1)
        problem.note_beta(np.where(critical, 0.0, beta))
        return np.where(critical[:, None], 0.0, p)


@dataclass(frozen=True)
class LPNew:
    """The paper's direction, eq. (12) to (18).

    Args:
        c_beta_offset: c_beta is ||g|| plus this positive number.

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(direction=LPNew())
    """

    c_beta_offset: float = 1.0

    def __post_init__(self) -> None:
        require_between("c_beta_offset", self.c_beta_offset, 0, np.inf)

    def __call__(self, problem: DirectionProblem) -> Floats:
        dF = problem.dF
        g = np.einsum("pmn->pn", dF)  # eq. (8)
        lengths = norms(dF)
        normalised = dF / (lengths + (lengths == 0))[:, :, None]  # eq. (9)
        # Eq. (14). NumPy reduces faster over the first axis.
        gamma = np.abs(np.hstack([dF.reshape(len(g), -1), g]).T, order="C").max(axis=0)
        c_beta = norms(g) + self.c_beta_offset
        p, beta = _solve(problem, normalised, g, c_beta, gamma)
        # beta* = 0 does not prove a point critical, and along a bound or a constraint a sequence
        # would creep for ever on such directions. Minimising beta alone settles it.
        rows = np.flatnonzero((beta > -_TRIFLE * gamma * p.shape[1] ** 0.5) & _limited(problem, p))
        if len(rows):
            parts = problem.select(rows), normalised[rows], 0.0, c_beta[rows], gamma[rows]
            retry, retry_beta = _solve(*parts)
            is_better = beta[rows] > _TRIFLE * retry_beta
            p[rows[is_better]], beta[rows[is_better]] = retry[is_better], retry_beta[is_better]
        problem.note_beta(beta)
        return p


def norms(vectors: Floats) -> Floats:
    """Euclidean norms along the last axis."""
    return np.sqrt(np.einsum("...n,...n->...", vectors, vectors))


def _limited(problem: DirectionProblem, p: Floats) -> Mask:
    """Where there are constraints, or p presses on the box: the paper has neither."""
    if np.isinf(problem.lower).all() and np.isinf(problem.upper).all():
        return np.full(len(p), bool(problem.b.size))
    room = np.minimum(p - problem.lower, problem.upper - p)
    return (room <= 1e-9 * np.abs(p)).any(axis=1) | bool(problem.b.size)


def _solve(
    problem: DirectionProblem, rows: Floats, c_p: Floats | float, c_beta: Floats, radius: Floats
) -> tuple[Floats, Floats]:
    """Minimise c_p.p + c_beta beta, with rows p <= beta <= 0 and |p| <= radius."""
    count, m, n = rows.shape
    c, lower, upper = np.zeros((3, count, n + 1))
    c[:, :n], c[:, n] = c_p, c_beta
    lower[:, :n] = np.maximum(problem.lower, -radius[:, None])
    upper[:, :n] = np.minimum(problem.upper, radius[:, None])
    reach = np.maximum(-lower[:, :n], upper[:, :n])
    # No row can fall below half of this, so the bound on beta never binds.
    lower[:, n] = -2 * np.einsum("pmn,pn->mp", np.abs(rows), reach, order="C").min(axis=0)
    A = np.zeros((count, m + problem.b.shape[1], n + 1))
    A[:, :m, :n], A[:, :m, n], A[:, m:, :n] = rows, -1.0, problem.A
    b = np.hstack([np.zeros((count, m)), problem.b])
    solution = problem.solve(LinearPrograms(c, A, b, lower, upper))
    p = solution[:, :n]
    return np.where(np.abs(p) <= _ROUNDING * reach, 0.0, p), solution[:, n]
