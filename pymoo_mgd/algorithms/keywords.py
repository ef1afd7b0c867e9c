"""Refuses keywords that pymoo would swallow, with advice for those that NSGA-II users bring."""

import inspect
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.mating import Mating
from pymoo.core.mixed import MixedVariableMating
from pymoo.core.selection import Selection
from pymoo.core.survival import Survival

from ..core.checks import suggestion
from ..core.code_origin import is_pymoos

# Examples for older versions of pymoo pass these, and NSGA2 ignores them too.
IGNORED = ("disp", "pf")
_PARTS: dict[str, Any] = {
    "mating": (Mating, MixedVariableMating),
    "selection": Selection,
    "survival": Survival,
}
_OWN_CHOICE = "It chooses its own parents and survivors, so this would have no effect. Remove it"
_BREEDING = "MGD only descends. FrontMGD takes it."
_ADVICE = {
    "survival": f"{_OWN_CHOICE}: res.F is thinned by hypervolume, and res.algorithm.front holds "
    "every non-dominated point, for a choice of your own. To steer, use ref_dirs= or ref_points=.",
    "selection": f"{_OWN_CHOICE}: points where the front is thin are chosen most often.",
    "mating": f"{_OWN_CHOICE}, and pass its parts to FrontMGD as crossover=, mutation= and "
    "repair=. Variables declared with vars= need none.",
    **dict.fromkeys(("ref_dirs", "ref_points"), "MGD cannot be steered. FrontMGD takes it."),
    "check_gradients": "FrontMGD compares values, so it always checks. MGD takes it.",
    "n_gen": "Pass it as the termination: minimize(problem, algorithm, ('n_gen', 100)).",
    "n_eval": "Pass it as the termination: minimize(problem, algorithm, ('n_eval', 5000)).",
    **dict.fromkeys(
        ("crossover", "mutation", "repair", "n_offsprings", "eliminate_duplicates"), _BREEDING
    ),
}


def without_pymoos_parts(keywords: dict[str, Any]) -> dict[str, Any]:
    """Less a mating, a survival and a selection that hold no wish but NSGA-II's usual ones."""
    return {name: part for name, part in keywords.items() if not _is_usual(name, part)}


def _is_usual(name: str, part: Any) -> bool:
    if name not in _PARTS or not (isinstance(part, _PARTS[name]) and is_pymoos(part)):
        return False
    if name == "mating":
        return _is_usual("selection", part.selection)
    comparison = getattr(part, "func_comp", None)
    is_own_rule = comparison and not getattr(comparison, "__module__", "").startswith("pymoo.")
    return not (is_own_rule or hasattr(part, "ref_dirs") or hasattr(part, "ref_points"))


def refuse_unknown(kind: type, keywords: dict[str, Any]) -> None:
    classes: list[Any] = [c for c in kind.__mro__ if issubclass(c, Algorithm)]
    parameters = (inspect.signature(c.__init__).parameters for c in classes)
    known = sorted({name for names in parameters for name in names} - {"self", "kwargs"})
    for name, value in keywords.items():
        if name not in (*known, *IGNORED) and not (name in _ADVICE and value is None):
            advice = _ADVICE.get(name) or suggestion(name, known)
            what = f"option {name!r}" + " of this kind" * (name in _PARTS)
            raise TypeError(f"{kind.__name__} has no {what}. {advice}")
