"""Exact Jacobians from one source: whole, or put together from products with vectors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core import stacks
from ..core.arrays import Floats
from ..core.points import Points
from .failures import Failure, SourceFailed
from .provided import Provided
from .requests import Exact, ExactRequest, Job, Products, ProductsRequest
from .sparsity import SeedProducts, Seeds, recover
from .state import DerivativeState
from .traced import Traced, confirm_traced_values

SOURCES: dict[str, Provided | Traced] = {
    source.name: source
    for source in (
        Provided(),
        Traced("autograd"),
        Traced("autograd_with_arrays", traces_new_arrays=True),
    )
}
_FEWEST_FOR_FORWARD_MODE = 32  # rows: it first has to trace a backward pass
_NUMBERS_IN_A_QUICK_BATCH = 20_000  # up to here, a pass takes little longer than for one point


def exact_jacobians(source: str, points: Points, state: DerivativeState) -> Job[Exact]:
    """Raises `SourceFailed` if that source cannot give them."""
    is_traced = isinstance(SOURCES[source], Traced)
    if is_traced and state.traces.obstacle:
        raise SourceFailed(state.traces.obstacle)
    exact = None
    if state.multiplies(source) and not state.sparsity.exact.dense:
        exact = yield from _sparse_jacobians(source, points, state)
    if exact is None:
        exact = yield from _whole_jacobians(source, points, state)
    exact = replace(exact, J=stacks.in_faster_form(exact.J))
    state.sparsity.provided_passes = state.sparsity.provided_passes or exact.passes
    if is_traced and state.is_checked:
        yield from confirm_traced_values(points, exact, state)
    return exact


def products(need: ProductsRequest) -> Job[Products]:
    answer = yield need
    if isinstance(answer, Failure):
        raise SourceFailed(answer)
    return answer


def _whole_jacobians(source: str, points: Points, state: DerivativeState) -> Job[Exact]:
    n_rows, n = state.shape
    if state.multiplies(source):
        state.require_room_for_dense(len(points))
        if state.is_tall and n_rows > _FEWEST_FOR_FORWARD_MODE:
            need = ProductsRequest(source, points.X, np.zeros((0, n_rows)), np.eye(n), True)
            columns = yield from products(need)
            return Exact(columns.right.transpose(0, 2, 1).copy(), columns.values)
    answer = yield ExactRequest(source, points)
    if isinstance(answer, Failure):
        raise SourceFailed(answer)
    return answer


def _sparse_jacobians(source: str, points: Points, state: DerivativeState) -> Job[Exact | None]:
    """None if they turn out to be dense. A tall Jacobian is recovered as its transpose."""
    sparsity, is_tall = state.sparsity, state.is_tall
    values = np.zeros((len(points), state.shape[0]))

    def multiply(seeds: Seeds) -> Job[SeedProducts]:
        left, right = (seeds.right, seeds.left) if is_tall else (seeds.left, seeds.right)
        need = ProductsRequest(source, points.X[seeds.points], left, right, not seeds.is_search)
        found = yield from products(need)
        values[seeds.points] = found.values
        if is_tall:
            return SeedProducts(found.right, found.left)
        return SeedProducts(found.left, found.right)

    matrices = yield from recover(
        state.shape[::-1] if is_tall else state.shape,
        len(points),
        sparsity.exact,
        multiply,
        has_columns=True,
        row_weights=sparsity.row_weights,
    )
    if matrices is None:
        return None
    J = stacks.of_matrices(matrices)
    if sparsity.row_weights is None:
        sizes = stacks.row_sums(stacks.mapped(stacks.finite_part(J), np.abs)).max(axis=0)
        sparsity.row_weights = 1 / np.where(sizes > 0, sizes, 1.0)
    return Exact(stacks.of_matrices(matrix.T for matrix in J) if is_tall else J, values)


def multiply_on_copies(
    multiply: Callable[[Floats, Floats, Floats], Products | Failure],
    X: Floats,
    left: Floats,
    right: Floats,
) -> Products | Failure:
    """For a vectorised problem: repeats each point, and gives each copy its own share of the seeds.

    One pass through the larger batch then does the work of several.
    """
    n_points = len(X)
    n_copies = min(max(len(left), len(right)), _NUMBERS_IN_A_QUICK_BATCH // X.size)
    n_copies = max(n_copies, 2 if n_points == 1 else 1)  # some code fails on a single-row batch

    def shared_out(seeds: Floats) -> Floats:
        n_seeds, length = seeds.shape
        each = -(-n_seeds // n_copies)
        padded = np.vstack([seeds, np.zeros((n_copies * each - n_seeds, length))])
        padded = padded.reshape(n_copies, each, length)
        return np.tile(padded, (n_points, 1, 1)) if n_copies > 1 else padded

    def gathered(found: Floats, n_seeds: int) -> Floats:
        return found.reshape(n_points, n_copies * found.shape[1], found.shape[2])[:, :n_seeds]

    found = multiply(X.repeat(n_copies, axis=0), shared_out(left), shared_out(right))
    if isinstance(found, Failure):
        return found
    return Products(
        found.values[::n_copies], gathered(found.left, len(left)), gathered(found.right, len(right))
    )
