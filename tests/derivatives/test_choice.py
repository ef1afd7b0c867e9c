import gc
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pymoo.gradient
import pytest
from autograd.numpy.numpy_boxes import ArrayBox
from helpers import (
    Formula,
    OnePoint,
    assert_on_front,
    distance_gradients,
    distances,
    gradients_at,
    point_distances,
    run,
)
from pymoo.gradient.automatic import AutomaticDifferentiation
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, FixedStep, MGDWarning

NOISE = np.random.default_rng(0)


def opaque(function):
    """The function, out of the trace's sight, as a compiled model would be."""
    return lambda x: function(np.array(x, float))


def test_own_derivatives_come_first(kind):
    problem = Formula(dF=distance_gradients)
    result = run(problem, kind(20))
    assert result.algorithm.jacobian_source == "provided"
    assert not problem.traced
    assert_on_front(result)


def test_own_objective_derivatives_mix_with_traced_constraints(kind):
    problem = Formula(dF=distance_gradients, n_G=1, G=lambda x: 1.5 - x.sum(axis=1))
    result = run(problem, kind(20))
    assert result.algorithm.jacobian_source == "provided"
    assert result.X.sum(axis=1).min() == pytest.approx(1.55, abs=0.05)
    with pytest.raises(ValueError, match="does not set dG"):
        run(problem, kind(20, jacobian="provided"))


def test_a_wrong_derivative_is_reported_with_its_objective(kind):
    problem = Formula(dF=lambda x: distance_gradients(x) * [[1], [0.5]])
    with pytest.warns(MGDWarning, match="own derivative of objective 1 ") as caught:
        result = run(problem, kind(20))
    assert len(caught) == 1
    assert result.algorithm.jacobian_source == "autograd"
    with pytest.raises(ValueError, match="own derivative of objective 1 "):
        run(problem, kind(20, jacobian="provided"))


def test_provided_by_name_needs_derivatives(kind):
    with pytest.raises(ValueError, match="does not set dF"):
        run(Formula(), kind(20, jacobian="provided"))


@pytest.mark.filterwarnings("ignore:.*have noise of")  # beside a front that has hardly begun
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "disturbance",
    [
        lambda x: np.abs(x).sum(axis=1, keepdims=True),
        lambda x: np.abs(np.sin(300 * x[:, :1])),
        lambda x: 1e-3 * np.sin(1e5 * x[:, :1]),
        lambda x: NOISE.normal(0, 1e-4, (len(x), 1)),
        lambda x: 1e9 + 0.123,
    ],
    ids=["kink", "many kinks", "oscillation", "noise", "offset"],
)
def test_no_false_alarm(kind, disturbance, seed):
    problem = Formula(lambda x: distances(x) + disturbance(x))
    result = minimize(problem, kind(5, np.zeros((5, 3))), ("n_gen", 2), seed=seed)
    assert result.algorithm.jacobian_source == "autograd"


@pytest.mark.parametrize("x", [0.0, 1.0, 2.0, 3.0])
def test_a_gradient_is_confirmed_in_a_fast_oscillation(x):
    """Even the shortest forward difference is off by more than the check allows."""
    problem = Formula(lambda x: distances(x) + 1e-3 * np.sin(5e5 * x[:, :1]))
    _, source, texts = gradients_at(problem, np.full((4, 3), x / 3))
    assert (source, texts) == ("autograd", [])


@pytest.mark.filterwarnings("ignore:.*have collapsed")  # such long steps find no front
def test_an_oscillation_that_no_step_resolves_contradicts_no_gradient():
    """In about one run of ten, a check falls near x = 1000, where sin(x**3) looks like noise."""
    algorithm = MGD(12, line_search=FixedStep(lambda k: 0.05 / (1 + k)), enforce_bounds=False)
    for seed in range(40):
        result = run(get_problem("kursawe"), algorithm, 400, seed=seed)
        assert result.algorithm.jacobian_source == "autograd"


def test_the_check_does_not_grow_with_the_variables(kind):
    problem = Formula(n_var=2000)
    minimize(problem, kind(1), ("n_gen", 2), seed=1)
    assert len(problem.visited) < 100


def test_differences_are_scaled_and_stay_in_the_box(kind):
    unit = np.array([1e-9, 1.0, 1e9])
    problem = Formula(lambda x: distances(x / unit), xl=0 * unit, xu=unit)
    starts = np.array([[0, 0, 1], [1, 1, 0], [1, 0, 1.0]]) * unit
    result = run(problem, kind(3, starts, jacobian="finite"), 600)
    assert ((problem.visited >= 0) & (problem.visited <= unit)).all()
    assert result.algorithm.jacobian_source == "finite"
    assert result.F.sum(axis=1).min() < 2.6


def test_a_model_in_single_precision_is_differenced_with_longer_steps(kind):
    problem = Formula(opaque(lambda x: distances(x.astype(np.float32))))
    assert_on_front(run(problem, kind(20, jacobian="finite"), 4000))


def test_a_network_inside_a_library_is_not_traced_number_by_number():
    layers = [np.random.default_rng(0).normal(size=shape) for shape in ((3, 35), (35, 35), (35, 2))]
    library = SimpleNamespace(read=np.asarray)
    problem = Formula(
        lambda x: np.tanh(np.tanh(library.read(x) @ layers[0]) @ layers[1]) @ layers[2]
    )
    with pytest.warns(MGDWarning, match="number by number"):
        assert minimize(problem, MGD(1), ("n_gen", 2), seed=1).algorithm.jacobian_source == "finite"
    by_name = minimize(problem, MGD(1, jacobian="autograd"), ("n_gen", 2), seed=1)
    assert by_name.algorithm.jacobian_source == "autograd"


@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_a_tree_model_gets_a_warning_where_only_descent_is_used():
    problem = Formula(opaque(lambda x: distances(np.floor(4 * x) / 4)))
    with pytest.warns(MGDWarning, match="flat"):
        result = run(problem, MGD(20, jacobian="finite"), 500)
    assert len(result.F)


@pytest.mark.parametrize("fails", [False, True])
def test_global_state_is_left_as_found(kind, fails):
    def objectives(x):
        assert gc.isenabled()
        if fails and len(problem.traced) == 3:
            raise RuntimeError("the simulation broke")
        return distances(x)

    def state():
        seed = np.random.get_state()[1].tolist()
        backend = pymoo.gradient.active_backend
        boxes = dict(vars(ArrayBox)), ArrayBox.type_mappings[np.ndarray]
        return seed, backend, list(warnings.filters), np.geterr(), boxes, gc.isenabled()

    problem = Formula(objectives)
    before = state()
    run(problem, kind(20))
    assert state() == before and problem.traced


@pytest.mark.parametrize("name", ["dc3dtlz1", "dc3dtlz3"])
def test_oscillating_suite_problems_keep_exact_gradients(kind, name):
    algorithm = kind(5).setup(get_problem(name), seed=1)
    algorithm.next()
    algorithm.next()
    assert algorithm.jacobian_source == "autograd"


def test_pymoos_own_wrapper_is_used_or_refused_clearly(kind):
    wrapped = AutomaticDifferentiation(get_problem("bnh"))
    assert run(wrapped, kind(5), 100).algorithm.jacobian_source == "provided"
    with pytest.raises(TypeError, match="without the wrapper"):
        run(AutomaticDifferentiation(Formula()), kind(5))


class Logging(Formula):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = distances(x)
        self.plain.append((x, out["F"]))


def test_a_problem_that_logs_its_traced_values_still_pickles(kind):
    algorithm = run(Logging(), kind(5), 100).algorithm
    assert pickle.loads(pickle.dumps(algorithm)).jacobian_source == "autograd"


def test_an_elementwise_problem_is_told_what_is_wanted(kind):
    class Asked(OnePoint):
        def _evaluate(self, x, out, *args, **kwargs):
            super()._evaluate(x, out)
            if "dF" in out:
                out["dF"] = distance_gradients(x[None])[0]

    assert run(Asked(point_distances), kind(5), 200).algorithm.jacobian_source == "provided"


@pytest.mark.parametrize("n_good", [0, 3])
def test_a_derivative_that_raises_gives_way_to_differences(kind, n_good):
    class Frail(Formula):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = distances(x)
            if "dF" in out:
                out["dF"] = distance_gradients(x) * [1 for _ in range(n_good)][len(self.plain)]
                self.plain.append(x)

    with pytest.warns(MGDWarning, match="test_choice.py, line .*IndexError") as caught:
        result = run(Frail(), kind(10), 1500)
    assert (result.algorithm.jacobian_source, len(caught)) == ("finite", 1)
    assert_on_front(result, 0.1)
