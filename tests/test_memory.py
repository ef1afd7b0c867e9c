import pytest
from helpers import Formula, run

from pymoo_mgd import MGD, FrontMGD, memory


@pytest.fixture(autouse=True)
def four_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 4e9)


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
