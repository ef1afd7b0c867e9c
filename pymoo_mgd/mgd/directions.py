"""The direction problems LP_new and LP_base, with bounds and constraints as further limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Indices, Mask
from ..core.checks import require_between
from .lp import LinearPrograms, Solver

# An entry of p below this share of its scale is rounding, and is set to 0.
ROUNDING = 1e-13
# LP_base's beta* counts as 0 below this share of the shortest gradient. It sums several entries.
_CRITICAL_BETA = 10 * ROUNDING
# LP_new's beta* counts as 0 below this share of what it could be.
_NEGLIGIBLE_BETA = 1e-3
# The linear programs are solved to this accuracy, so an entry of p so near to a bound is on it.
_ON_A_BOUND = 1e-9
_FIELDS_BY_POINT = ("dF", "lower", "upper", "A", "b", "X", "F", "sequence")


@dataclass(frozen=True)
class DirectionProblem:
    """What a direction is chosen from, at N feasible points. p = 0 meets every limit.

    To hand other gradients on to a direction, pass it `dataclasses.replace(problem, dF=...)`.

    Attributes:
        dF: The objectives' gradients (N, m, n), finite and not zero.
        lower, upper: Bounds (N, n) on p that keep the longest step within x's. May be infinite.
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
        dF = np.asarray(self.dF, float)
        count, n = self.lower.shape
        if dF.ndim != 3 or dF.shape != (count, dF.shape[1], n) or dF.shape[1] == 0:
            raise ValueError(
                f"dF has shape {dF.shape}. It must hold a matrix for each point, with a row for "
                f"each gradient: ({count}, m, {n})."
            )
        object.__setattr__(self, "dF", dF)

    def select(self, rows: Indices) -> "DirectionProblem":
        arrays = {name: getattr(self, name) for name in _FIELDS_BY_POINT}
        return replace(self, **{name: a[rows] for name, a in arrays.items() if a is not None})

    def note_beta(self, beta: Floats) -> None:
        if self.betas is not None:
            self.betas[self.sequence] = beta


Direction = Callable[[DirectionProblem], Floats]


@dataclass(frozen=True)
class LPBase:
    """Fliege and Svaiter's direction: minimise beta, with G p <= beta and |p| <= 1.

    G holds the gradients, and |p| is the largest entry. It is from "Steepest descent methods for
    multicriteria optimization", Math. Methods Oper. Res. 51 (2000).

    Example:
        >>> from pymoo_mgd import MGD
        >>> algorithm = MGD(direction=LPBase())
    """

    def __call__(self, problem: DirectionProblem) -> Floats:
        ones = np.ones(len(problem.dF))
        p, beta = _solve(problem, problem.dF, 0.0, ones, ones)
        # At a critical point p = 0 is optimal (Lemma 3.1), and often other p too. Choosing it
        # keeps a run from depending on the vertex that a solver happens to end at.
        critical = beta >= -_CRITICAL_BETA * norms(problem.dF).min(axis=1)
        problem.note_beta(np.where(critical, 0.0, beta))
        return np.where(critical[:, None], 0.0, p)


@dataclass(frozen=True)
class LPNew:
    """The paper's direction, eq. (12) to (18).

    Minimise g.p + c_beta beta, with G p <= beta <= 0 and |p| <= gamma. Here g is the sum of the
    gradients, G holds the normalised gradients, and gamma is the largest entry of a gradient or g.
    Near bounds and constraints, a second linear program may replace its answer.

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
        count, _, n = dF.shape
        g = np.einsum("pmn->pn", dF)  # eq. (8)
        lengths = norms(dF)
        normalised = dF / np.where(lengths == 0, 1.0, lengths)[:, :, None]  # eq. (9)
        entries = np.hstack([dF.reshape(count, -1), g])
        gamma = np.abs(entries.T, order="C").max(axis=0)  # eq. (14), over NumPy's faster axis
        c_beta = norms(g) + self.c_beta_offset
        p, beta = _solve(problem, normalised, g, c_beta, gamma)

        # beta* = 0 does not show that a point is critical, and along a bound or a constraint a
        # sequence would creep for ever on such directions. There, beta is also minimised alone.
        is_near_zero = beta > -_NEGLIGIBLE_BETA * gamma * n**0.5
        rows = np.flatnonzero(is_near_zero & _is_constrained(problem, p))
        if len(rows):
            other_p, other_beta = _solve(
                problem.select(rows), normalised[rows], 0.0, c_beta[rows], gamma[rows]
            )
            is_better = beta[rows] > _NEGLIGIBLE_BETA * other_beta
            p[rows[is_better]] = other_p[is_better]
            beta[rows[is_better]] = other_beta[is_better]
        problem.note_beta(beta)
        return p


def norms(vectors: Floats) -> Floats:
    """Euclidean norms along the last axis."""
    return np.sqrt(np.einsum("...n,...n->...", vectors, vectors))


def _is_constrained(problem: DirectionProblem, p: Floats) -> Mask:
    """Where there are constraints, or p lies on a bound. The paper has neither."""
    if problem.b.size:
        return np.ones(len(p), bool)
    if np.isinf(problem.lower).all() and np.isinf(problem.upper).all():
        return np.zeros(len(p), bool)
    room = np.minimum(p - problem.lower, problem.upper - p)
    return (room <= _ON_A_BOUND * np.abs(p)).any(axis=1)


def _solve(
    problem: DirectionProblem, G: Floats, c_p: Floats | float, c_beta: Floats, radius: Floats
) -> tuple[Floats, Floats]:
    """Minimise c_p.p + c_beta beta, with G p <= beta <= 0, |p| <= radius and the problem's limits.

    The variables of each linear program are (p, beta).
    """
    count, m, n = G.shape
    c, lower, upper = np.zeros((3, count, n + 1))
    c[:, :n] = c_p
    c[:, n] = c_beta
    lower[:, :n] = np.maximum(problem.lower, -radius[:, None])
    upper[:, :n] = np.minimum(problem.upper, radius[:, None])
    largest_p = np.maximum(-lower[:, :n], upper[:, :n])
    # The solvers need finite bounds. beta cannot fall below half of this one, so it never binds.
    lower[:, n] = -2 * np.einsum("pmn,pn->mp", np.abs(G), largest_p, order="C").min(axis=0)
    A = np.zeros((count, m + problem.b.shape[1], n + 1))
    A[:, :m, :n] = G
    A[:, :m, n] = -1.0
    A[:, m:, :n] = problem.A
    b = np.hstack([np.zeros((count, m)), problem.b])
    solution = problem.solve(LinearPrograms(c, A, b, lower, upper))
    p, beta = solution[:, :n], solution[:, n]
    return np.where(np.abs(p) <= ROUNDING * largest_p, 0.0, p), beta
