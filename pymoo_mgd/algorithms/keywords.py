"""Refuses keywords that pymoo would swallow, with advice for those that NSGA-II users bring."""

import inspect
from typing import Any

from pymoo.core.algorithm import Algorithm

from ..checks import suggestion

# Examples for older versions of pymoo pass these, and NSGA2 ignores them too.
IGNORED = ("disp", "pf")
_OWN_CHOICE = "It chooses its own parents and survivors. Remove it"
_BREEDING = "MGD only descends. FrontMGD takes it."
_ADVICE = {
    "survival": f"{_OWN_CHOICE}: res.F is thinned by hypervolume, and res.algorithm.front holds "
    "every non-dominated point, for a choice of your own.",
    "selection": f"{_OWN_CHOICE}: points where the front is thin are chosen most often.",
    "mating": f"{_OWN_CHOICE}, and pass its parts to FrontMGD as crossover=, mutation= and "
    "repair=. Variables declared with vars= need none.",
    **dict.fromkeys(("ref_dirs", "ref_points"), "MGD cannot be steered. FrontMGD takes it."),
    "n_gen": "Pass it as the termination: minimize(problem, algorithm, ('n_gen', 100)).",
    "n_eval": "Pass it as the termination: minimize(problem, algorithm, ('n_eval', 5000)).",
    **dict.fromkeys(
        ("crossover", "mutation", "repair", "n_offsprings", "eliminate_duplicates"), _BREEDING
    ),
}


def refuse_unknown(kind: type, keywords: dict[str, Any]) -> None:
    classes: list[Any] = [c for c in kind.__mro__ if issubclass(c, Algorithm)]
    parameters = (inspect.signature(c.__init__).parameters for c in classes)
    known = sorted({name for names in parameters for name in names} - {"self", "kwargs"})
    for name, value in keywords.items():
        if name not in (*known, *IGNORED) and not (name in _ADVICE and value is None):
            advice = _ADVICE.get(name) or suggestion(name, known)
            raise TypeError(f"{kind.__name__} has no option {name!r}. {advice}")
