"""Bad input is refused by name, before any descent."""

import numpy as np
import pytest
from helpers import Formula, run
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Integer, Real
from pymoo.operators.sampling.lhs import LHS

from pymoo_mgd import MGD, BTBase, BTNew, FrontMGD, LPNew, MGDWarning, global_pareto_ratio


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"popsize": 10}, "no option 'popsize'. Did you mean 'pop_size'"),
        ({"pop_size": 0}, "pop_size must be an integer of at least 1"),
        ({"pop_size": 2.5}, "pop_size must be an integer"),
        ({"jacobian": "finit"}, "Did you mean 'finite'"),
        ({"jacobian_cost": -1}, "jacobian_cost"),
        ({"sampling": np.zeros((5, 2))}, r"shape \(5, 2\).*\(N, 3\)"),
        ({"sampling": np.zeros((0, 3))}, "shape"),
        ({"sampling": [[0, np.nan, 0]]}, "NaN"),
        ({"sampling": LHS}, r"instance: LHS\(\)"),
        ({"sampling": "lhs"}, "must be a pymoo Sampling"),
    ],
)
def test_bad_options(kind, options, message):
    problem = Formula()
    with pytest.raises((TypeError, ValueError), match=message):
        run(problem, kind(**options))
    with pytest.raises((TypeError, ValueError), match=message):
        run(problem, kind(), **options)
    assert not problem.plain


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MGD(direction="lp_old"), "Unknown direction 'lp_old'"),
        (lambda: MGD(direction=LPNew), "instance"),
        (lambda: MGD(line_search="armijo"), "bt_new, bt_base"),
        (lambda: MGD(line_search=3), "line_search must be"),
        (lambda: MGD(lp_solver="glpk"), "lp_solver"),
        (lambda: MGD(enforce_bounds="no"), "True or False"),
        (lambda: MGD(store_limit_mb=0), "store_limit_mb"),
        (lambda: FrontMGD(descent="no"), "True or False"),
        (lambda: FrontMGD(direction="lp_new"), "no option 'direction'"),
        (lambda: LPNew(c_beta_offset=0), "c_beta_offset"),
        (lambda: BTNew(alpha=1), "alpha"),
        (lambda: BTNew(c1=np.nan), "c1"),
        (lambda: BTBase(eta0=-1), "eta0"),
        (lambda: BTBase(max_backtracks=-1), "max_backtracks"),
        (lambda: global_pareto_ratio(run(Formula(), FrontMGD(10), 20)), "no sequences"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Formula(xl=np.array([0, 3, 0.0])), "xl > xu.*variable 1"),
        (Formula(xl=np.zeros(2)), "xl has shape"),
    ],
)
def test_unsuitable_problems(kind, problem, message):
    with pytest.raises(ValueError, match=message):
        run(problem, kind())


@pytest.mark.parametrize(
    "problem",
    [
        Problem(n_var=3, n_obj=2, xl=0, xu=9, vtype=int),
        Problem(n_var=3, n_obj=2, xl=0, xu=1, vtype=bool),
        ElementwiseProblem(vars={"a": Real(bounds=(0, 1)), "b": Integer(bounds=(0, 5))}),
    ],
)
def test_mgd_refuses_discrete_variables(problem):
    with pytest.raises(ValueError, match="FrontMGD"):
        run(problem, MGD())


def test_starts_outside_the_box_are_moved_with_a_warning(kind):
    problem = Formula()
    with pytest.warns(MGDWarning, match="1 starting points lay outside"):
        run(problem, kind(2, [[5.0, 0, 0], [1, 0, 0]]), 100)
    assert problem.visited.max() == 2
