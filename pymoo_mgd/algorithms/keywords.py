"""Refuses keywords that pymoo would swallow, with advice for those that NSGA-II users bring."""

import inspect
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.mating import Mating
from pymoo.core.mixed import MixedVariableMating

from ..core.checks import suggestion
from ..core.code_origin import is_pymoos

# Examples for older versions of pymoo pass these, and NSGA2 ignores them too.
IGNORED = ("disp", "pf")
_BREEDING = "MGD only descends. FrontMGD takes it."
_ADVICE = {
    "mating": "A mating's own code would have no effect. Pass its parts to FrontMGD as selection=, "
    "crossover=, mutation= and repair=. Variables declared with vars= need none.",
    **dict.fromkeys(("ref_dirs", "ref_points"), "MGD cannot be steered. FrontMGD takes it."),
    "check_gradients": "FrontMGD compares values, so it always checks. MGD takes it.",
    "n_gen": "Pass it as the termination: minimize(problem, algorithm, ('n_gen', 100)).",
    "n_eval": "Pass it as the termination: minimize(problem, algorithm, ('n_eval', 5000)).",
    **dict.fromkeys(("selection", "crossover", "mutation", "repair", "survival"), _BREEDING),
    **dict.fromkeys(("n_offsprings", "eliminate_duplicates"), _BREEDING),
}


def is_pymoos_mating(mating: Any) -> bool:
    """Such a one holds no code but that of its operators."""
    return isinstance(mating, Mating | MixedVariableMating) and is_pymoos(mating)


def refuse_unknown(kind: type, keywords: dict[str, Any]) -> None:
    classes: list[Any] = [c for c in kind.__mro__ if issubclass(c, Algorithm)]
    parameters = (inspect.signature(c.__init__).parameters for c in classes)
    known = sorted({name for names in parameters for name in names} - {"self", "kwargs"})
    for name, value in keywords.items():
        if name not in (*known, *IGNORED) and not (name in _ADVICE and value is None):
            advice = _ADVICE.get(name) or suggestion(name, known)
            what = f"option {name!r}" + " of this kind" * (name == "mating")
            raise TypeError(f"{kind.__name__} has no {what}. {advice}")
