"""Evaluated points as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Floats, Indices, Mask
from .stacks import split_rows

USUAL_TOLERANCES = (0.0, 1e-4)  # pymoo's, for G and for |H|


@dataclass
class Points:
    """N points and their values. A failed evaluation has +inf in all of F, G and H.

    Where only the objectives failed, at a point that is infeasible, G and H are kept.

    Attributes:
        X, F, G, H: Shapes (N, n), (N, m), (N, inequalities) and (N, equalities).
        extras: The other keys that the problem set in `out`, each with N rows.
        tolerances: The largest G and |H| that are feasible.
    """

    X: Floats
    F: Floats
    G: Floats
    H: Floats
    extras: dict[str, Any] = field(default_factory=dict)
    tolerances: tuple[float, float] = USUAL_TOLERANCES

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Indices | Mask) -> "Points":
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        X, F, G, H = [_rows(array, rows) for array in (self.X, self.F, self.G, self.H)]
        extras = {key: value[rows] for key, value in self.extras.items()} if self.extras else {}
        return Points(X, F, G, H, extras, self.tolerances)

    def row(self, number: int) -> "Points":
        return self if len(self) == 1 else self[np.array([number])]

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> "Points":
        parts = [part for part in parts if len(part.X)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        X, F, G, H = map(np.concatenate, zip(*[(p.X, p.F, p.G, p.H) for p in parts], strict=True))
        keys = {key: None for part in parts if part.extras for key in part.extras}
        return cls(X, F, G, H, {key: _join_extra(key, parts) for key in keys}, parts[0].tolerances)

    def replaced(self, rows: Indices, others: "Points") -> "Points":
        """A copy in which `others` stand at `rows`."""
        source = np.arange(len(self))
        source[rows] = len(self) + np.arange(len(others))
        return Points.join([self, others])[source]

    def without_derivatives(self) -> "Points":
        extras = {k: v for k, v in self.extras.items() if k not in ("dF", "dG", "dH")}
        return Points(self.X, self.F, self.G, self.H, extras, self.tolerances)

    def like(self, X: Floats, values: Floats) -> "Points":
        """Other points of the same problem, from their `values`."""
        m, r = self.F.shape[1], self.F.shape[1] + self.G.shape[1]
        return Points(X, values[:, :m], values[:, m:r], values[:, r:], {}, self.tolerances)

    @property
    def values(self) -> Floats:
        """F, G and H side by side, in the order of a Jacobian's rows."""
        return np.concatenate([self.F, self.G, self.H], axis=1)

    @property
    def C(self) -> Floats:
        """Every constraint as C <= 0. An equality is the two sides of its tolerance band."""
        slack, band = self.tolerances
        G = self.G - slack if slack else self.G
        return np.concatenate([G, self.H - band, -self.H - band], axis=1) if self.H.shape[1] else G

    @property
    def violation(self) -> Floats:
        """pymoo's constraint violation, CV, of shape (N,)."""
        return np.maximum(self.C, 0).sum(axis=1)

    @property
    def valid(self) -> Mask:
        return self.F[:, 0] < np.inf

    @property
    def feasible(self) -> Mask:
        C = self.C
        return self.valid & (C <= 0).all(axis=1) if C.shape[1] else self.valid

    def split_jacobian(self, J: Floats) -> tuple[Floats, Floats]:
        """The derivatives of F and of C, from the batch of those of `values`."""
        return split_rows(J, self.F.shape[1], self.G.shape[1])


def _rows(array: Floats, rows: Indices) -> Floats:
    if not array.shape[1]:  # take() would still go through the rows
        return np.empty((len(rows), 0))
    # take() is the faster, but it first copies an array of any other layout.
    if array.flags.c_contiguous:
        return array.take(rows, 0)
    return np.ascontiguousarray(array[rows])


def _join_extra(key: str, parts: Sequence[Points]) -> Any:
    """One key's rows. Rows that lack it hold None, and rows of unlike shapes become objects."""
    columns = [part.extras.get(key, np.full(len(part), None)) for part in parts]
    if len({(column.shape[1:], column.dtype.kind) for column in columns}) == 1:
        return np.concatenate(columns)
    return np.fromiter((row for column in columns for row in column), dtype=object)
