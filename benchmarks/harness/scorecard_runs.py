"""The scorecard's problems and runs. A commit's package runs them too, so they use its public API.

None of these problems is among those that are kept out of tuning.
"""

import pickle
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from problems import costly, smooth
from problems.everyday import tuning_scripts
from problems.mixed import mixed_problems
from problems.own import own_problems
from problems.packaged import packaged
from problems.rugged import Coco
from problems.sparse import Dispatch, PowerFlow, VanDerPol
from problems.truss import Truss
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.sampling.rnd import FloatRandomSampling
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import pymoo_mgd
from harness.runs import Stages, feasible_front, gather, timed_run

_SHARES = tuple(np.geomspace(0.04, 1, 15))  # of the budget, at which the front is read
_POINTS_TO_POLISH = 8


class Case(NamedTuple):
    """`noise` is the standard deviation of each objective. `options` are FrontMGD's or polish's."""

    make: Callable[[], Problem]
    budget: int
    options: dict | None = None
    noise: tuple = ()


class Run(NamedTuple):
    """`time` is the processor time over that of a fixed piece of work, which is timed beside it.

    That lets a run from the cache be compared with one on a machine that is busier now.
    """

    stages: Stages
    time: float
    converged: float = np.nan


def _pymoos(names: str, budget: int, options: dict | None = None, **sizes: int) -> dict[str, Case]:
    suffix = "".join(f"-{size}" for size in sizes.values())
    return {
        name + suffix: Case(partial(get_problem, name, **sizes), budget, options)
        for name in names.split()
    }


def _ours(suite: Callable, names: str, budget: int, options: dict | None = None) -> dict[str, Case]:
    return {name: Case(lambda name=name: suite()[name], budget, options) for name in names.split()}


def _everyday(names: str) -> dict[str, Case]:
    """At the cost of the scripts' generations."""
    cases = {}
    for name in names.split():
        script = tuning_scripts()[name]
        options = script.options()
        generation = options.get("n_offsprings") or options.get("pop_size", 100)
        cases[name] = Case(script.make, script.n_gen * generation, options)
    return cases


@cache
def kinds() -> dict[str, dict[str, Case]]:
    black_box = {"jacobian": "finite"}
    rays = {"ref_dirs": get_reference_directions("das-dennis", 5, n_partitions=4)}
    # The centre of the bounds lies on these fronts, and would leave the search nothing to find.
    off_centre = {"sampling": FloatRandomSampling()}
    noises = {"zdt3:n_var=8": (0.017, 0.035), "kursawe": (0.11, 0.23), "dtlz2": (0.02,) * 3}
    return {
        "everyday": _everyday("concrete beam canal microgrid retrofit features staffing"),
        "standard": _pymoos("zdt1 zdt3 dtlz2 kursawe", 4000)
        | _pymoos("zdt4 dtlz1", 4000, off_centre)
        | _pymoos("wfg4", 4000, n_var=10, n_obj=2),
        "smooth": _ours(
            smooth.tuning_problems, "ellipsoids-30 valleys markowitz concave lens broken", 3000
        ),
        "constrained": _pymoos("osy tnk welded_beam ctp2 mw3", 3000)
        | _ours(own_problems, "speed_reducer on_a_sphere", 3000),
        "winding": {name: Case(partial(packaged, name), 6000) for name in ("CF5", "CF7")},
        "sparse": {
            "opf-30": Case(partial(PowerFlow, 30), 3500),
            "van-der-pol-100": Case(partial(VanDerPol, 100), 1500),
            "dispatch-12": Case(partial(Dispatch, 12), 1500),
        },
        "structure": {"truss-8": Case(partial(Truss, 8), 2500)},
        "rugged": {f"coco_f{i}": Case(partial(Coco, i, 1), 4000) for i in (7, 16, 32)}
        | _ours(own_problems, "shifted_rastrigin", 4000),
        "mixed": _ours(mixed_problems, "cantilever disc_brake coupled_bowls knapsack", 2500),
        "costly": _ours(
            costly.tuning_problems, "osy zdt1 kursawe coco_f8 mixed_welded_beam", 200, black_box
        ),
        "noisy": {  # 2% of the front's width
            name: case._replace(noise=noises[name])
            for name, case in _ours(costly.tuning_problems, " ".join(noises), 300).items()
        },
        "many": _pymoos("dtlz1", 4000, off_centre, n_var=9, n_obj=5)
        | _pymoos("dtlz2", 4000, n_var=17, n_obj=8)
        | _ours(own_problems, "five_centres", 3000),
        "steered": _pymoos("zdt3", 3000, {"ref_points": [[0.4, 0.0]]})
        | _pymoos("welded_beam", 3000, {"ref_points": [[10, 0.002]]})
        | _pymoos("dtlz2", 3000, {"ref_points": [[0.1, 0.3, 0.2, 0.4, 0.2]]}, n_var=14, n_obj=5)
        | _pymoos("dtlz4", 3000, rays, n_var=14, n_obj=5),
        "polish": _ours(smooth.tuning_problems, "ellipsoids-30 markowitz lens broken", 1000)
        | _pymoos("osy welded_beam", 2000)
        | _pymoos("dtlz2", 1000, black_box),
    }


def scorecard_run(kind: str, name: str, seed: int, switched_off: str, setting: str) -> Run | str:
    """The run, or else its error. `setting` only keeps the cache's entries apart."""
    case = kinds()[kind][name]
    if switched_off:
        from harness.contests import without  # it knows the working tree's insides
    _warm_up()
    before = _yardstick()
    try:
        with without(switched_off) if switched_off else nullcontext():
            run = (_polished if kind == "polish" else _searched)(case, seed)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return run._replace(time=run.time / (before + _yardstick()))


def _searched(case: Case, seed: int) -> Run:
    true, algorithm = case.make(), pymoo_mgd.FrontMGD(**case.options or {})
    problem, front_of = true, feasible_front
    if case.noise:
        problem = costly.Blurred(true, noise=np.array(case.noise), seed=seed)
        algorithm.jacobian = "finite"

        def front_of(algorithm: pymoo_mgd.FrontMGD) -> np.ndarray:
            return true.evaluate(algorithm.opt.get("X"), return_values_of=["F"])

    return Run(*timed_run(problem, algorithm, case.budget, seed, _SHARES, front_of))


def _polished(case: Case, seed: int) -> Run:
    """From NSGA-II's population, so that both sides start alike."""
    problem = case.make()
    X = minimize(problem, NSGA2(40), ("n_eval", case.budget), seed=seed).pop.get("X")
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        done = pymoo_mgd.polish(problem, X[:_POINTS_TO_POLISH], **case.options or {})
    share = float(np.mean(done.status == "converged"))
    return Run([(done.n_eval, done.F)], time.process_time() - start, share)


@cache
def _warm_up() -> None:
    """Lazy imports are no part of a run's time."""
    timed_run(get_problem("bnh"), pymoo_mgd.FrontMGD(), 300, 0)


def _yardstick() -> float:
    return min(timed_run(get_problem("zdt1"), NSGA2(50), 200, 0, [1])[1] for _ in range(3))


def answer(folder: str, exchange: str) -> None:
    """Replace the jobs in the file `exchange` by their runs, with the package in `folder`."""
    assert Path(pymoo_mgd.__file__).is_relative_to(folder), pymoo_mgd.__file__
    jobs = pickle.loads(Path(exchange).read_bytes())
    Path(exchange).write_bytes(pickle.dumps(gather(scorecard_run, jobs, ours=True)))
