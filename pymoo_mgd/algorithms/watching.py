"""What an algorithm shows of its progress, and the stop that follows from that."""

from typing import Any

import numpy as np

from .reporting import ReportingAlgorithm


class WatchedAlgorithm(ReportingAlgorithm):
    def _figures(self) -> dict[str, Any]:
        """The columns of verbose output, after n_gen and n_eval."""
        best = self._view("opt").points
        assert self._exchange is not None
        n_nds = len(
            self._exchange.engine.outputs(exact=self._exchange.engine.kind == "front").points
        )
        figures = {"n_jac": self.n_jac, "n_nds": n_nds, "gain": np.float64(self._progress.gain)}
        if self.problem.has_constraints():
            figures["cv_min"] = best.violation.min()
        return figures

    def _note_progress(self) -> None:
        """Only where it is shown or decides, since it takes time."""
        assert self._exchange is not None
        if hasattr(self.termination, "until_still") or getattr(self.display, "verbose", False):
            engine = self._exchange.engine
            front = engine.outputs(exact=False).points
            violation = 0.0 if len(front) else float(engine.population.violation.min())
            self._progress.update(self.evaluator.n_eval, front, violation)

    @property
    def _is_still(self) -> bool:
        is_watched = hasattr(self.termination, "until_still") and self._exchange is not None
        is_due = is_watched and self.evaluator.n_eval >= self._patience()
        return is_due and self._progress.is_still(self.evaluator.n_eval)

    def _patience(self) -> float:
        """The least cost at which a still front ends the run."""
        return np.inf

    def _summary(self) -> str:
        if self._is_still:
            return (
                f"The front has stopped gaining: its hypervolume grew by {self._progress.gain:.2%} "
                "in the second half of the run."
            )
        if hasattr(self.termination, "until_still") and self.termination.has_terminated():
            return (
                "The default limit of 100,000 evaluations or 1,000 generations was reached. The "
                f"hypervolume grew by {self._progress.gain:.2%} in the second half of the run."
            )
        return super()._summary()
