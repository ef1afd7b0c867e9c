import pytest
from helpers import Formula, assert_on_front, assert_same_run, distance_gradients, distances, run
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from pymoo.problems.static import StaticProblem


@pytest.mark.parametrize("termination", [("n_eval", 777), ("n_gen", 6)])
@pytest.mark.parametrize("jacobian", ["auto", "finite"])
@pytest.mark.parametrize("problem", [Formula(), Formula(dF=distance_gradients), get_problem("bnh")])
def test_ask_and_tell_equals_minimize(kind, problem, jacobian, termination):
    algorithm = kind(9, jacobian=jacobian).setup(problem, termination=termination, seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        algorithm.evaluator.eval(problem, infills)
        algorithm.tell(infills=infills)
    expected = kind(9, jacobian=jacobian).setup(problem, termination=termination, seed=1).run()
    assert_same_run(algorithm.result(), expected)


@pytest.mark.parametrize("source", ["provided", "finite"])
def test_values_from_outside(kind, source):
    problem = Problem(n_var=3, n_obj=2, xl=-2, xu=2)
    algorithm = kind(20).setup(problem, termination=("n_eval", 2000), seed=1)
    while algorithm.has_next():
        infills = algorithm.ask()
        X = infills.get("X")
        gradients = {"dF": distance_gradients(X)} if source == "provided" else {}
        Evaluator().eval(StaticProblem(problem, F=distances(X), **gradients), infills)
        algorithm.tell(infills=infills)
    result = algorithm.result()
    assert algorithm.jacobian_source == source
    assert 2000 <= algorithm.evaluator.n_eval < 2020
    assert_on_front(result)


def test_misuse_is_refused_and_the_run_goes_on(kind):
    problem = Formula()
    algorithm = kind(5).setup(problem, termination=("n_eval", 300), seed=1)
    with pytest.raises(RuntimeError, match=r"Call ask\(\)"):
        algorithm.tell()
    while algorithm.has_next():
        infills = algorithm.ask()
        with pytest.raises(ValueError, match="Evaluate the points first"):
            algorithm.tell(infills=infills)
        algorithm.evaluator.eval(problem, infills)
        with pytest.raises(ValueError, match="all of them, in any order"):
            algorithm.tell(infills=infills[1:])
        algorithm.tell(infills=infills)
    assert_same_run(algorithm.result(), run(problem, kind(5), 300))
