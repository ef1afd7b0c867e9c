import tracemalloc

import numpy as np
import pytest
from helpers import Formula, run
from pymoo.optimize import minimize

from pymoo_mgd import MGD, FrontMGD, MGDWarning, polish


def test_mgd_refuses_dense_programs_that_cannot_fit_before_it_evaluates():
    problem = Formula(n_var=3000, n_G=3000, G=lambda x: x - 1)
    with pytest.raises(ValueError, match=r"3,000 constraints would need .* use FrontMGD"):
        run(problem, MGD())
    assert not problem.plain


def test_constraints_count_in_the_size_of_a_population():
    with pytest.raises(ValueError, match="Lower pop_size"):
        run(Formula(n_G=10**8), FrontMGD())


def test_a_jacobian_that_turns_out_dense_is_refused_before_it_is_made():
    problem = Formula(n_var=20_000, n_G=20_000, G=lambda x: x + x.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="dense Jacobians"):
        run(problem, FrontMGD(5))


@pytest.mark.parametrize(
    ("n_var", "options", "cure"),
    [
        (3, {"pop_size": 3 * 10**7}, "pop_size"),
        (3, {"batch_size": 10**8}, "batch_size"),
        (3, {"n_offsprings": 10**10}, "n_offsprings"),
        (3, {"ref_dirs": np.broadcast_to(1.0, (10**6, 2))}, "ref_dirs"),
        (3, {"ref_points": np.broadcast_to(1.0, (10**5, 2))}, "ref_points"),
    ],
)
def test_a_size_is_refused_before_anything_of_it_is_made(n_var, options, cure):
    problem = Formula(n_var=n_var)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"would need .* {cure}"):
            run(problem, FrontMGD(**options))
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("through", ["minimize", "next", "polish"])
def test_a_warning_names_the_users_line(through):
    problem = Formula(dF=lambda x: np.ones((len(x), 2, 3)))
    with pytest.warns(MGDWarning, match="own derivative") as caught:
        if through == "minimize":
            minimize(problem, FrontMGD(5), ("n_eval", 100), seed=1)
        elif through == "polish":
            polish(problem, [0.2, 0.4, 0.6])
        else:
            algorithm = MGD(5).setup(problem, seed=1)
            for _ in range(3):
                algorithm.next()
    assert {warning.filename for warning in caught} == {__file__}
