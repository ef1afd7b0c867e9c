"""Finds a source for every row: at the start, and again whenever one has been given up."""

from dataclasses import dataclass
from typing import Any, ClassVar

from .check.verdict import JacobianCheck, as_probes, ask_near
from .job import Job
from .line import STEPS
from .plan import Plan
from .sources import Request
from .step_length import StepChoice
from .watch import Watch

_DISTANCE = 1e-2  # of the probes from the starts, which may lie on bounds and kinks


@dataclass
class SourceChoice(Job):
    """The step for differences is chosen only if `needs_step` is set: a short run buys none."""

    kind: ClassVar[str] = "choice"
    check: JacobianCheck | None = None
    line: StepChoice | None = None
    needs_step: bool = False

    @staticmethod
    def is_due(plan: Plan) -> bool:
        return bool(not plan.settled or plan.failures or (plan.untried and plan.differenced.any()))

    def request(self, plan: Plan) -> Request | None:
        if plan.probes is None and (plan.untried or self.needs_step):
            return _ask_for_probes(plan)
        while self.check or (plan.untried and plan.differenced.any()):
            self.check = self.check or JacobianCheck(
                plan.untried.pop(0), plan.starts, 0.0, plan.probes
            )
            if request := self.check.request(plan):
                return request
            self.check.conclude(plan)
            self.check = None
        if plan.failures or not plan.settled:
            _report(plan)
        if self.needs_step and plan.accuracy.step is None:
            assert plan.probes is not None
            self.line = self.line or StepChoice(plan.probes, plan.heading(plan.probes.X, STEPS[0]))
            if step := self.line.next_step(plan):
                return self.line.ask(step, plan)
            self.line.conclude(plan)
        return None

    def tell(self, answer: Any, plan: Plan) -> None:
        if self.check:
            self.check.tell(answer, plan)
        elif self.line:
            self.line.take(self.line.next_step(plan) or 0.0, answer)
        else:
            plan.probes = as_probes(answer, plan.starts)


def _ask_for_probes(plan: Plan) -> Request:
    """They pass through the repair, if there is one, so this is the call of it that is watched."""
    watch = Watch()
    request = watch.run(ask_near, plan.starts, _DISTANCE, plan)
    if watch.finding and plan.wanted != "autograd":
        plan.traces.passes_repair = False
    return request


def _report(plan: Plan) -> None:
    """One warning for all that has gone wrong. At the start, an error if a source was named."""
    obstacle = next((failure for failure in plan.failures if failure.forbids_tracing), None)
    others = [failure for failure in plan.failures if failure.detail and failure is not obstacle]
    faults = " ".join(dict.fromkeys(map(str, others)))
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
    if obstacle:
        differences = "finite differences" + (f" for {missing}" if plan.exact_sources else "")
        instead = f"uses {differences}"
        if plan.has_surrogate:
            instead = f"fits a surrogate to the evaluated points, and {instead} where they help"
        sentence = f"{obstacle.detail}, so the run {instead} (jacobian='finite' silences this)."
        plan.warnings.append(f"{faults} {sentence}".lstrip())
    elif missing and (faults or plan.exact_sources):
        plan.warnings.append(
            f"{faults} Using finite differences for {missing}, at one evaluation for each variable "
            "of a Jacobian. jacobian='finite' silences this warning.".lstrip()
        )
    elif faults:
        plan.warnings.append(f"{faults} Autograd gives the gradients all the same.")
    plan.failures, plan.settled = [], True
