"""Finds a source for every row: at the start, and again whenever one has been given up."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import batches
from ..core.arrays import Floats
from ..core.points import Points
from .check.short_steps import StepChoice
from .check.verdict import Audit, as_probes, ask_near
from .plan import Plan
from .slopes import STEPS, is_rounding
from .sources import Request

_DISTANCE = 1e-2  # of the probes from the starts
_CONSTANT = (
    "Objective {} is constant: its gradient is flat (zero), and it has had one value at the points "
    "so far. Check that it depends on x, or leave it out."
)
_FLAT = (
    "The gradient is flat (zero) at nearly all points for objective {}, as with a tree model or "
    "rounded outputs. Descent has nothing to follow: use a smooth model, or FrontMGD with "
    "jacobian='finite', which learns one and buys no more differences."
)


@dataclass
class SourceChoice:
    """The step for differences is chosen only once `needs_step` is set: a short run buys none."""

    audit: Audit | None = None
    ladder: StepChoice | None = None
    needs_step: bool = False

    def request(self, plan: Plan) -> Request | None:
        """None when the plan is complete."""
        needs_step = (self.needs_step or self.ladder) and plan.step is None
        if plan.probes is None and (plan.untried or needs_step):
            return ask_near(plan.starts, _DISTANCE, plan)
        while self.audit or (plan.untried and plan.differenced.any()):
            self.audit = self.audit or Audit(plan.untried.pop(0), plan.starts, 0.0, plan.probes)
            if request := self.audit.request(plan):
                return request
            self.audit.conclude(plan)
            self.audit = None
        if plan.failures or not plan.settled:
            _report(plan)
        if needs_step and plan.differenced.any():
            assert plan.probes is not None
            self.ladder = self.ladder or StepChoice(
                plan.probes, plan.heading(plan.probes.X, STEPS[0])
            )
            if step := self.ladder.next_step(plan):
                return self.ladder.ask(step, plan)
            self.ladder.conclude(plan)
            self.ladder = None
        return None

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.audit:
            self.audit.tell(answer, plan)
        elif self.ladder:
            self.ladder.take(self.ladder.next_step(plan) or 0.0, answer)
        else:
            plan.probes = as_probes(answer, plan.starts)


def warn_if_flat(points: Points, J: Floats, plan: Plan) -> None:
    # A model may skip its objectives where a constraint is broken.
    if not plan.flat.any() or not (feasible := points.feasible).any():
        return
    flat = plan.flat & ((~batches.nonzero_rows(J[feasible])).mean(axis=0) >= 0.8)
    objectives, plan.flat[:] = np.flatnonzero(flat & (plan.keys == "F")), False
    # Beside discrete variables, an objective may well depend on those alone.
    if len(objectives) and plan.box.continuous.any() and not plan.box.discrete.any():
        plan.is_too_rough |= len(objectives) == plan.sizes["F"]
        known = np.vstack([points.F, plan.starts.F, (plan.probes or points).F])[:, objectives]
        spread = np.broadcast_to(plan.spread, len(plan.keys))[objectives]
        constant = is_rounding(np.maximum(np.ptp(known, axis=0), spread), known)
        texts = [
            text.format(", ".join(map(str, objectives[rows])))
            for text, rows in ((_CONSTANT, constant), (_FLAT, ~constant))
            if rows.any()
        ]
        plan.warnings.append(" ".join(texts))


def _report(plan: Plan) -> None:
    """One warning for all that has gone wrong. At the start, an error if a source was named."""
    faults = " ".join(dict.fromkeys(str(failure) for failure in plan.failures if failure.detail))
    missing = " or ".join(f"d{key}" for key in dict.fromkeys(plan.keys[plan.differenced]))
    must_work = missing and not (plan.settled or any(failure.excused for failure in plan.failures))
    if must_work and plan.wanted == "provided":
        raise ValueError(
            faults
            or f"jacobian='provided', but the problem does not set {missing}. Set it in `out`, "
            "with shape (points, outputs, n_var), or use jacobian='auto'."
        )
    if must_work and plan.wanted == "autograd" and plan.framework:
        raise ValueError(
            f"This problem's gradients come from {plan.framework}. Use jacobian='auto'."
        )
    if must_work and plan.wanted == "autograd":
        faults = faults or "Autograd cannot trace this problem: it has no _evaluate method."
        raise ValueError(f"{faults} Or use jacobian='finite'.")
    if missing and (faults or plan.exact_sources):
        plan.warnings.append(
            f"{faults} Using finite differences for {missing}, at one evaluation for each variable "
            "of a Jacobian. jacobian='finite' silences this warning.".lstrip()
        )
    elif faults:
        plan.warnings.append(f"{faults} Autograd gives the gradients all the same.")
    plan.failures, plan.settled = [], True
