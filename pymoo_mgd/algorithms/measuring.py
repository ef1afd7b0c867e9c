"""What an algorithm shows of its progress, and the stop that follows from that."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.points import Points
from .reporting import ReportingAlgorithm
from .termination import waits_until_still


class MeasuredAlgorithm(ReportingAlgorithm):
    _reports_progress = False  # in the result's message

    def _figures(self) -> dict[str, Any]:
        """The columns of verbose output, after n_gen and n_eval."""
        best = self._view("opt").points
        assert self._driver is not None
        n_nds = len(self._driver.engine.outputs(exact=self._driver.engine.kind == "front").points)
        figures = {"n_jac": self.n_jac, "n_nds": n_nds, "gain": np.float64(self._progress.gain)}
        if self.problem.has_constraints():
            figures["cv_min"] = best.violation.min()
        return figures

    def _note_progress(self) -> None:
        """The gain takes time, so it is measured only where it is shown or decides."""
        if waits_until_still(self.termination) or getattr(self.display, "verbose", False):
            self._progress.update(*self._standing())
        elif self._reports_progress and self._progress.is_due(self.evaluator.n_eval):
            self._progress.record(*self._standing())

    def _standing(self) -> tuple[int, Points, float]:
        assert self._driver is not None
        engine = self._driver.engine
        front = engine.outputs(exact=False).points
        if engine.kind == "front":  # one huge value would hide every gain in its objective
            front = replace(front, F=engine.context.archive.without_jumps(front.F))
        violation = 0.0 if len(front) else float(engine.population.violation.min())
        return self.evaluator.n_eval, front, violation

    @property
    def _is_still(self) -> bool:
        is_watched = waits_until_still(self.termination) and self._driver is not None
        is_due = is_watched and self.evaluator.n_eval >= self._patience()
        return is_due and self._progress.is_still(self.evaluator.n_eval)

    def _patience(self) -> float:
        """The least cost at which a still front ends the run."""
        return np.inf

    def _summary(self) -> str:
        if self._driver is None:  # a history entry
            return super()._summary()
        progress = copy.deepcopy(self._progress)  # a look at the result must not change the run
        progress.update(*self._standing())
        verdict = progress.verdict(is_short=self.evaluator.n_eval < self._patience())
        if self.termination.force_termination or not self.termination.has_terminated():
            return f"{super()._summary()} {verdict}"
        if self._is_still:
            return verdict
        if waits_until_still(self.termination):
            reason = "The default limit of 100,000 evaluations or 1,000 generations was reached."
            return f"{reason} {verdict}"
        return f"{super()._summary()} {verdict}"
