import numpy as np
import pytest
from helpers import Formula, OnOff, assert_same_run, run
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population

from pymoo_mgd import MGD, FrontMGD


def told_in_a_loop(problem, algorithm, budget, change):
    algorithm.setup(problem, termination=("n_eval", budget), seed=1)
    while algorithm.has_next():
        infills = algorithm.evaluator.eval(problem, algorithm.ask())
        algorithm.tell(infills=change(infills, algorithm))
    return algorithm.result()


def reversed_order(infills, algorithm):
    return infills[::-1]


def test_the_order_of_the_told_points_changes_nothing(kind):
    told = told_in_a_loop(Formula(), kind(10), 400, reversed_order)
    assert_same_run(told, run(Formula(), kind(10), 400))


@pytest.mark.filterwarnings("ignore:No feasible point")
def test_dictionaries_may_be_told_in_any_order():
    told = told_in_a_loop(OnOff(), FrontMGD(10, descent=False), 300, reversed_order)
    expected = run(OnOff(), FrontMGD(10, descent=False), 300)
    np.testing.assert_array_equal(told.pop.get("F"), expected.pop.get("F"))


def needle(x):
    """No search finds the one point that beats all others."""
    return np.column_stack([x[:, 0], -x[:, 0]]) - 9 * (x == 0.123).all(axis=1, keepdims=True)


@pytest.mark.parametrize("from_cost", [0, 200])
def test_a_point_that_was_not_asked_for_joins_the_population_and_the_front(from_cost):
    problem = Formula(needle)
    known = Evaluator().eval(problem, Population.new(X=np.full((1, 3), 0.123)))

    def with_the_known_one(infills, algorithm):
        is_due = algorithm.evaluator.n_eval > from_cost
        return Population.merge(known, infills) if is_due else infills

    result = told_in_a_loop(problem, FrontMGD(20, descent=False), 400, with_the_known_one)
    assert result.X.tolist() == [[0.123] * 3]
    assert (result.pop.get("X") == 0.123).all(axis=1).sum() == 1


@pytest.mark.parametrize(
    ("algorithm", "x", "words"), [(FrontMGD, 7.0, "outside the bounds"), (MGD, 0.5, "no place")]
)
def test_a_point_that_cannot_be_taken_is_refused_and_the_run_goes_on(algorithm, x, words):
    problem = Formula()
    other = Evaluator().eval(problem, Population.new(X=np.full((1, 3), x)))

    def after_a_refusal(infills, algorithm):
        with pytest.raises(ValueError, match=words):
            algorithm.tell(infills=Population.merge(infills, other))
        return infills

    told = told_in_a_loop(problem, algorithm(5), 100, after_a_refusal)
    assert_same_run(told, run(problem, algorithm(5), 100))
