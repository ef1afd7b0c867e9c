"""Finds a source for every row of the Jacobian, and tells the user what it had to give up."""

from functools import partial

from ..core.arrays import Floats
from ..core.engine import NeedValues
from ..core.points import Points
from .check import as_probes, check_near, check_source
from .requests import Call, Job
from .state import DerivativeState
from .step_length import choose_step
from .watch import Watch

_DISTANCE = 1e-2  # of the probes from the starting points, which may lie on bounds and kinks


def is_choice_due(state: DerivativeState) -> bool:
    """It is so at the start, and again whenever a source has been given up."""
    has_more_to_try = bool(state.untried) and state.differenced.any()
    return bool(not state.has_chosen or state.failures or has_more_to_try)


def choose_sources(state: DerivativeState) -> Job[None]:
    """Try the exact sources in turn, until every row has one or none is left."""
    while state.untried and state.differenced.any():
        probes = yield from _probes(state)
        yield from check_source(state.untried.pop(0), probes, state, is_first=True)
    if state.failures or not state.has_chosen:
        _report(state)
        state.failures, state.has_chosen = [], True


def prepare_finite_differences(state: DerivativeState) -> Job[None]:
    """This waits until a Jacobian is needed, since a short run may never need one."""
    probes = yield from _probes(state)
    yield from choose_step(probes, state)


def check_again(state: DerivativeState, source: str, points: Points) -> Job[None]:
    """A check near these points, out of turn."""
    yield from check_near(source, points, state)
    yield from choose_sources(state)


def _probes(state: DerivativeState) -> Job[Points]:
    if state.probes is None:
        starts = state.starts
        X = state.bounds.clip(starts.X + _DISTANCE * state.random_directions(starts.X, _DISTANCE))
        if state.repair:
            X = yield Call(partial(_watched_repair, state), X)
        reached = yield NeedValues(X)
        state.probes = as_probes(reached, starts)
    return state.probes


def _watched_repair(state: DerivativeState, X: Floats) -> Floats:
    """The repaired points. The watch finds out whether the repair is safe to trace."""
    assert state.repair is not None
    watch = Watch()
    X = watch.run(state.repair, X)
    if watch.finding and state.option != "autograd":
        state.traces.passes_repair = False
    return X


def _report(state: DerivativeState) -> None:
    """One warning for all that has gone wrong. At the start, an error if a source was named."""
    obstacle = next((failure for failure in state.failures if failure.forbids_tracing), None)
    others = [failure for failure in state.failures if failure.detail and failure is not obstacle]
    faults = " ".join(dict.fromkeys(map(str, others)))
    missing = " or ".join(f"d{key}" for key in dict.fromkeys(state.keys[state.differenced]))
    if missing and not state.has_chosen and not any(each.excused for each in state.failures):
        _require_the_named_source(state, faults, missing)

    if obstacle:
        instead = "uses finite differences"
        if state.exact_sources:
            instead += f" for {missing}"
        hint = " (jacobian='finite' silences this)"
        if state.has_surrogate and obstacle.only_predicts:
            # That option would bring a surrogate, which only slows a run on a fitted model.
            instead, hint = f"{instead} where they help", ""
        elif state.has_surrogate:
            instead = f"fits a surrogate to the evaluated points, and {instead} where they help"
        outcome = f"{obstacle.detail}, so the run {instead}{hint}."
    elif missing and (faults or state.exact_sources):
        outcome = (
            f"Using finite differences for {missing}, at one evaluation for each variable of a "
            "Jacobian. jacobian='finite' silences this warning."
        )
    elif faults:
        outcome = "Autograd gives the gradients all the same."
    else:
        return
    state.warnings.append(f"{faults} {outcome}".lstrip())


def _require_the_named_source(state: DerivativeState, faults: str, missing: str) -> None:
    if state.option == "provided":
        raise ValueError(
            faults
            or f"jacobian='provided', but the problem does not set {missing}. Set it in `out`, "
            "with shape (points, outputs, n_var), or use jacobian='auto'."
        )
    if state.option == "autograd" and state.framework:
        raise ValueError(
            f"This problem's gradients come from {state.framework}. Use jacobian='auto'."
        )
    if state.option == "autograd":
        faults = faults or "Autograd cannot trace this problem: it has no _evaluate method."
        raise ValueError(f"{faults} Or use jacobian='finite'.")
