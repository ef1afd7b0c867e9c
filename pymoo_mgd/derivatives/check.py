"""The check of an exact source: at its first use, and now and then in the course of a run.

A source that fails the check loses its rows to the next source, or to finite differences.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import stacks
from ..core.arrays import Floats, Mask
from ..core.engine import NeedValues
from ..core.points import Points
from .comparison import (
    Comparison,
    at_a_majority_of_points,
    confirm_under_noise,
    contradicted_rows,
    find_staircase,
)
from .exact import SOURCES, exact_jacobians
from .failures import Failure, SourceFailed
from .noise import is_rounding
from .requests import Exact, Job
from .state import DerivativeState
from .step_length import has_several_levels

_DISTANCE_FROM_A_SUSPECT = 1e-3  # of the ranges: off its kink, but in its neighbourhood
_SHARE_OF_COST = 0.012  # of a run, which its checks may take
_POINTS_PER_CHECK = 2  # the fewest that every problem can take
# A check takes calls of its own, so a long run makes one only when it has grown by this factor.
_LONG_RUN, _GROWTH_BETWEEN_CHECKS = 100_000, 1.01
_FIRST_LONG_STEPS, _GROWTH_BETWEEN_LONG_STEPS = 1000, 3  # in evaluations: they cost dozens
_MOST_KEPT, _MOST_TRIALS = 100, 400  # the search for a suspect takes time as their product
_TELLING_STEP = 0.01  # beyond it, curvature explains a poor prediction as well as a fault does
_SINGLE_PRECISION = 1e-6  # of a value: a smaller error in its prediction means nothing
_FAULTS = {
    "lost_term": "lacks a term that moves in small jumps, as a cache, a bisection or a table does",
    "unconfirmed": "cannot be confirmed: it lacks a term, or noise hides it from every step",
}
_ON_MINI_BATCHES = (
    "Its values change between calls at one point. If that is by design, as with mini-batches, use "
    "MGD(check_gradients=False, line_search=FixedStep(...))."
)


class Fault(NamedTuple):
    """What is wrong with a source, and in which outputs."""

    failure: Failure
    rows: Mask


def check_source(
    source: str, probes: Points, state: DerivativeState, *, is_first: bool
) -> Job[bool]:
    """Whether the source passes at the probes. A new one gets the rows that it has passed for.

    Only the first check must confirm every gradient. Later, one may have shrunk below the noise.
    """
    try:
        exact = yield from exact_jacobians(source, probes, state)
    except SourceFailed as error:
        state.give_up(source, error.failure)
        return False
    is_new = source not in state.sources
    rows = SOURCES[source].offered_rows(exact, state) if is_new else state.sources == source
    fault = None
    if state.is_checked:
        comparison = Comparison.of(probes, exact.J, rows, state)
        fault = yield from _find_fault(source, comparison, rows, state, must_confirm=is_first)
    if is_new:
        _assign_rows(source, rows, probes, exact, state)
    return _give_up_if_faulty(source, fault, state)


def check_near(source: str, points: Points, state: DerivativeState) -> Job[bool]:
    """Check it near these points but not on them, since they may lie on bounds and kinks."""
    directions = state.random_directions(points.X, _DISTANCE_FROM_A_SUSPECT)
    reached = yield from state.evaluate(points.X + _DISTANCE_FROM_A_SUSPECT * directions)
    return (yield from check_source(source, as_probes(reached, points), state, is_first=False))


def as_probes(reached: Points, origins: Points) -> Points:
    """Where the problem failed near a point, the point itself must do."""
    failed = np.flatnonzero(~reached.valid)
    return reached.replaced(failed, origins[failed])


def check_if_due(points: Points, J: Floats, state: DerivativeState) -> Job[bool]:
    """Check some of these new exact Jacobians, if checks have not had their share of the cost.

    Returns False if a source has been given up.
    """
    log = state.checks
    if "provided" in state.exact_sources:
        kept = state.random.permutation(len(points))[:_MOST_KEPT]
        log.points, log.J = points[kept].without_derivatives(), J[kept]
    if not is_check_due(state):
        return True
    log.spent_at_last_check = state.spent
    chosen = np.resize(state.random.permutation(len(points)), _POINTS_PER_CHECK)
    points, J = points[chosen], J[chosen]
    if log.suspect is not None and log.suspect_J is not None:
        points = points.replaced(np.arange(1), log.suspect)
        J = stacks.join([log.suspect_J, J[1:]])
        log.suspect, log.suspicion = None, 0.0
    return (yield from _spot_check(points, J, state))


def is_check_due(state: DerivativeState) -> bool:
    log = state.checks
    is_affordable = log.spent_on_checks + _POINTS_PER_CHECK <= _SHARE_OF_COST * state.spent
    is_too_soon = _LONG_RUN < state.spent < _GROWTH_BETWEEN_CHECKS * log.spent_at_last_check
    return is_affordable and not is_too_soon


def seek_suspect(trials: Points, state: DerivativeState) -> None:
    """Note the provided Jacobian that predicts the nearest of these new points worst.

    That costs no evaluation, and leads the next check to where a fault is likeliest. A trace needs
    no such help, since it must reproduce the values at every point.
    """
    log, scale = state.checks, state.bounds.scale
    if log.points is None or log.J is None or not trials.valid.any():
        return
    trials = trials[np.flatnonzero(trials.valid)[:: len(trials) // _MOST_TRIALS + 1]]
    Z, T = ((each.X - log.points.X[0]) / scale for each in (log.points, trials))
    nearest = trials[((T * T).sum(axis=1) - 2 * Z @ T.T).argmin(axis=1)]

    steps = nearest.X - log.points.X
    terms = stacks.finite_part(stacks.scaled_columns(log.J, steps))
    change = nearest.values - log.points.values
    error = np.abs(change - stacks.row_sums(terms)) * (state.sources == "provided")
    size = stacks.row_sums(stacks.mapped(terms, np.abs))
    size += np.abs(change) + _SINGLE_PRECISION * np.abs(nearest.values) + np.finfo(float).tiny
    distances = np.abs(steps / scale).max(axis=1)
    suspicion = (error / size).max(axis=1) / (1 + distances / _TELLING_STEP)
    if suspicion.max() > log.suspicion:
        worst = suspicion.argmax(keepdims=True)
        log.suspect, log.suspect_J = log.points[worst], log.J[worst]
        log.suspicion = float(suspicion.max())


def _spot_check(points: Points, J: Floats, state: DerivativeState) -> Job[bool]:
    """One step from points whose Jacobians are known. Most often the check ends with that."""
    log, spent_before = state.checks, state.spent
    # A gradient of zero needs a long step to confirm it, which here would meet kinks.
    sloping = ~state.differenced & stacks.nonzero_rows(J).any(axis=0)
    comparison = Comparison.of(points, J, sloping, state)
    yield from comparison.measure((state.accuracy.checking_step,), state)
    passed = True
    if comparison.unconfirmed.any():
        source = state.sources[comparison.unconfirmed.any(axis=0).argmax()]
        passed = yield from check_near(source, points, state)
    elif state.spent >= max(
        _FIRST_LONG_STEPS, _GROWTH_BETWEEN_LONG_STEPS * log.spent_at_long_steps
    ):
        log.spent_at_long_steps = state.spent
        source = state.exact_sources[-1]
        rows = state.sources == source
        fault = yield from _find_fault(source, comparison, rows, state, must_confirm=False)
        passed = _give_up_if_faulty(source, fault, state)
    log.spent_on_checks += state.spent - spent_before
    return passed


def _find_fault(
    source: str, comparison: Comparison, rows: Mask, state: DerivativeState, *, must_confirm: bool
) -> Job[Fault | None]:
    wrong = yield from contradicted_rows(comparison, state)
    if wrong.any():
        fault = Fault(SOURCES[source].failure_for(wrong, state), wrong)
        return (yield from _with_advice_on_noise(fault, comparison.points))
    best_step = comparison.best_step() if len(comparison.differences) > 1 else None

    is_unconfirmed = at_a_majority_of_points(comparison.unconfirmed)
    confirmed = rows & ~is_unconfirmed & at_a_majority_of_points(comparison.size > 0)
    unconfirmed = yield from confirm_under_noise(comparison, is_unconfirmed & must_confirm, state)
    staircase = yield from find_staircase(comparison, confirmed, state)
    if staircase:
        state.accuracy.step = staircase.step
        cause, rows = "lost_term", staircase.rows
    elif unconfirmed.any():
        cause, rows = "unconfirmed", unconfirmed
    else:
        if best_step and not state.has_chosen:
            state.accuracy.checking_step = best_step
        return None
    detail = f"The {SOURCES[source].adjective} gradient of {state.names(rows)} {_FAULTS[cause]}."
    fault = Fault(Failure(cause, detail, excused=True), rows)
    return (yield from _with_advice_on_noise(fault, comparison.points))


def _with_advice_on_noise(fault: Fault, probes: Points) -> Job[Fault]:
    """Evaluate the probes again, to see whether the faulty outputs change from call to call."""
    again = yield NeedValues(probes.X)
    changes = np.abs(again.values - probes.values).max(axis=0)
    if not (fault.rows & ~is_rounding(changes, probes.values)).any():
        return fault
    detail = f"{fault.failure.detail} {_ON_MINI_BATCHES}"
    return Fault(replace(fault.failure, detail=detail), fault.rows)


def _assign_rows(
    source: str, rows: Mask, probes: Points, exact: Exact, state: DerivativeState
) -> None:
    accuracy = state.accuracy
    state.sources = np.where(rows, source, state.sources)
    flat = rows & ~stacks.nonzero_rows(exact.J).any(axis=0)
    accuracy.flat = accuracy.flat | flat
    if not state.bounds.discrete.any():  # else a flat output may depend on those variables alone
        in_pieces = has_several_levels(probes.values, flat)
        accuracy.piecewise_constant = accuracy.piecewise_constant | in_pieces


def _give_up_if_faulty(source: str, fault: Fault | None, state: DerivativeState) -> bool:
    """True if there is no fault."""
    if fault:
        state.give_up(source, fault.failure, SOURCES[source].rows_lost_with(fault.rows, state))
    return fault is None
