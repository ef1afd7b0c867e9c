"""Sparse Hessians of Lagrangians, from finite differences of their exact gradients."""

import numpy as np

from ..core import stacks
from ..core.arrays import Floats, Sparse
from ..core.engine import Hessians
from .exact import products
from .failures import Failure, SourceFailed
from .requests import Job, ProductsRequest
from .sparsity import Pattern, SeedProducts, Seeds, generic_weights, recover
from .state import DerivativeState

# Quasi-Newton steps outnumber Newton's by about one more for every so many variables.
_VARIABLES_PER_STEP = 40
_FEWEST_PASSES = 4  # of the cheapest Hessian: a diagonal one, with its check
_MOST_PASSES = 120  # beyond them, its factors are too full for a quick quadratic program
_TOLERANCE = 1e-3  # the relative error of a finite difference
_NEGLIGIBLE = 1e-4  # of the largest entry
_OVER_ROUNDING = 10  # a margin over the gradient's rounding, which is the square of the best step
_LONGER_IN_A_SEARCH, _LONGEST_STEP = 1e3, 1e-2  # so that small entries stand out from rounding


def hessian_pattern(state: DerivativeState, step_price: int, pass_price: float) -> Pattern:
    """An empty pattern. It is dense from the start where no Hessian could repay its cost."""
    cost_saved = step_price * state.bounds.continuous.sum() / _VARIABLES_PER_STEP
    affordable = cost_saved / pass_price if pass_price else np.inf
    return Pattern(int(min(affordable, _MOST_PASSES)), _TOLERANCE, affordable < _FEWEST_PASSES)


def hessians(state: DerivativeState, X: Floats, multipliers: Floats) -> Job[Hessians]:
    """At each point, that of the outputs' sum under its multipliers. None where there is none."""
    spent_before, matrices = state.spent, []
    for x, weights in zip(X, multipliers, strict=True):
        matrix = None
        if _are_on_offer(state):
            try:
                matrix = yield from _hessian(x, weights, state)
            except SourceFailed as error:  # the solver then uses its quasi-Newton matrix
                # Infinite gradients belong to this point. Any other failure would come again.
                assert state.sparsity.hessian is not None
                state.sparsity.hessian.dense = error.failure.cause != "not_finite"
        matrices.append(matrix)
    return Hessians(matrices, state.spent - spent_before, _are_on_offer(state))


def _are_on_offer(state: DerivativeState) -> bool:
    pattern = state.sparsity.hessian
    return state.has_one_exact_source and pattern is not None and not pattern.dense


def _hessian(x: Floats, multipliers: Floats, state: DerivativeState) -> Job[Sparse | None]:
    """Variables that share no entry are moved together."""
    bounds, pattern, n = state.bounds, state.sparsity.hessian, len(x)
    assert pattern is not None
    x = bounds.just_inside(x)

    def multiply(seeds: Seeds) -> Job[SeedProducts]:
        step, units = _step_and_units(x, state, is_search=seeds.is_search)
        # In the search all outputs count, since a constraint that is idle here may bind later.
        weights = _generic_multipliers(state) if seeds.is_search else multipliers
        X = bounds.clip(x + step * units * np.vstack([np.zeros(n), seeds.left, seeds.right]))
        need = ProductsRequest(state.sources[0], X, weights[None], np.zeros((0, n)), False)
        gradients = (yield from products(need)).left[:, 0] * units
        gradients[:, units == 0] = 0.0
        if not np.isfinite(gradients).all():
            raise SourceFailed(Failure("not_finite", ""))
        columns = (gradients[1:] - gradients[0]) / step
        rounding = state.accuracy.checking_step**2 * np.abs(gradients[0]).max()
        noise = _OVER_ROUNDING * rounding / step
        if not seeds.is_search:
            noise += _NEGLIGIBLE * np.abs(columns).max()
        left, right = np.split(columns[None], [len(seeds.left)], axis=1)
        return SeedProducts(left, right, noise)

    found = yield from recover((n, n), 1, pattern, multiply, has_columns=True)
    if found is None:
        return None
    [scaled] = found
    units = _step_and_units(x, state, is_search=False)[1]
    per_unit = 1 / np.where(units != 0, units, np.inf)
    factors = per_unit[stacks.entry_rows(scaled)] * per_unit[scaled.indices]
    half = stacks.with_entries(scaled, scaled.data * factors / 2)
    return (half + half.T).tocsr()


def _step_and_units(x: Floats, state: DerivativeState, *, is_search: bool) -> tuple[float, Floats]:
    """The step as a share of each variable's length, and those lengths, signed to stay inside."""
    bounds, step = state.bounds, state.accuracy.checking_step
    step = min(step * _LONGER_IN_A_SEARCH if is_search else step, _LONGEST_STEP)
    units = bounds.lengths(x) * bounds.continuous
    return step, np.where(x + step * units <= bounds.upper, units, -units)


def _generic_multipliers(state: DerivativeState) -> Floats:
    multipliers, row_weights = generic_weights(state.shape[0]), state.sparsity.row_weights
    # The weights of a tall Jacobian are those of its transpose's rows.
    return multipliers if state.is_tall or row_weights is None else multipliers * row_weights
