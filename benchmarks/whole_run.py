"""The paper's long runs through minimize(), against a plain script."""

import sys
import time

import plain_mgd
from paper_settings import EXPERIMENTS
from pymoo.core.problem import Problem
from report import conclude, show

from pymoo_mgd import global_pareto_ratio


class Stopwatch:
    """Stands in for a problem's `_evaluate`, and adds up the time spent in it."""

    def __init__(self, problem: Problem) -> None:
        self.evaluate, self.seconds = problem._evaluate, 0.0

    def __call__(self, *args: object, **kwargs: object) -> None:
        start = time.process_time()
        self.evaluate(*args, **kwargs)
        self.seconds += time.process_time() - start


def main(names: list[str]) -> None:
    rows, targets = [], {}
    for name in names:
        experiment = EXPERIMENTS[name]
        start = time.process_time()
        plain_ratio = plain_mgd.descend(experiment.problem, experiment.starts(1), experiment.steps)
        plain = time.process_time() - start
        experiment.problem._evaluate = watch = Stopwatch(experiment.problem)
        start = time.process_time()
        ratio = global_pareto_ratio(experiment.run(1))
        ours = time.process_time() - start
        times = f"{plain:.1f}", f"{ours:.1f}", f"{plain / ours:.1f}", f"{watch.seconds / ours:.0%}"
        rows.append([name, *times, f"{plain_ratio:.1%}, {ratio:.1%}"])
        targets[f"{name}: at least 4 times faster"] = plain / ours >= 4
    show(["problem", "plain, s", "MGD, s", "times faster", "in the problem", "P^N of each"], rows)
    conclude(targets)


if __name__ == "__main__":
    main(sys.argv[1:] or ["Kursawe", "Viennet"])
