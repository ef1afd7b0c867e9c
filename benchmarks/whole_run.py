"""The paper's long runs through minimize(), against a plain script.

The two take turns of 50 steps, so that a change in the machine's speed meets both alike.
"""

import copy
import time
from collections.abc import Callable
from itertools import islice

from harness.report import conclude, show
from problems.paper import EXPERIMENTS, Experiment
from rivals import plain_mgd

from pymoo_mgd import MGD, global_pareto_ratio

TURN = 50
LEAST_GAINS = {"Kursawe": 3, "Viennet": 7}


class Stopwatch:
    """Stands in for a function, and adds up the processor time spent in it."""

    def __init__(self, function: Callable) -> None:
        self.function, self.seconds = function, 0.0

    def __call__(self, *args: object, **kwargs: object) -> object:
        start = time.process_time()
        result = self.function(*args, **kwargs)
        self.seconds += time.process_time() - start
        return result


def race(experiment: Experiment) -> tuple[float, float, float, str]:
    """The seconds of the plain script, of MGD, and of the problem within MGD; and both P^N."""
    script = plain_mgd.descend(
        copy.copy(experiment.problem), experiment.starts(1), experiment.steps
    )
    plain = Stopwatch(lambda steps: list(islice(script, steps)))
    experiment.problem._evaluate = inside = Stopwatch(experiment.problem._evaluate)

    def plain_turn(algorithm: MGD) -> None:
        if algorithm.n_gen % TURN == 0:
            plain(TURN)

    both = Stopwatch(lambda: global_pareto_ratio(experiment.run(1, callback=plain_turn)))
    ratio = both()
    ours = both.seconds - plain.seconds
    plain_ratio = plain(None)[-1]
    return plain.seconds, ours, inside.seconds, f"{plain_ratio:.1%}, {ratio:.1%}"


def main(names: list[str]) -> None:
    rows, targets = [], {}
    for name in names:
        plain, ours, inside, ratios = race(EXPERIMENTS[name])
        times = (f"{value:.1f}" for value in (plain, ours, plain / ours, plain / inside))
        rows.append([name, *times, f"{inside / ours:.0%}", ratios])
        targets[f"{name}: {LEAST_GAINS[name]} times faster"] = plain / ours >= LEAST_GAINS[name]
    times = ["plain, s", "MGD, s", "times faster", "if MGD itself took no time"]
    show(["problem", *times, "MGD's time in the problem", "P^N of each"], rows)
    conclude(targets)


if __name__ == "__main__":
    main(list(LEAST_GAINS))
