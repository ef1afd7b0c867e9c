"""The user's objects, files and text hold plain numbers only."""

import copy
import json
import pickle
from collections import deque

import numpy as np
import pytest
from helpers import OnePoint, assert_on_front, distances, noted_warnings, point_distances, run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem, Problem

from pymoo_mgd import MGD

GLOBAL_LOG = []


class Keeping(Problem):
    def __init__(self):
        super().__init__(n_var=3, n_obj=2, xl=-2.0, xu=2.0)
        self.log, self.best, self.notes = [], np.full(2, np.inf), {"last": deque(maxlen=3)}
        self.data = np.zeros(10)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = F = distances(x)
        self.log.append(x.copy())
        self.best = np.minimum(self.best, F.min(0))
        self.notes["last"].append((x[0, 0], {"F": F[0].tolist()}))

    def __deepcopy__(self, memo):
        pytest.fail("the problem was copied")


def test_what_the_problem_keeps_is_plain(kind):
    problem = Keeping()
    data = problem.data
    assert run(problem, kind(10), 600).algorithm.jacobian_source == "autograd"
    assert np.vstack(problem.log).dtype == problem.best.dtype == float
    assert json.loads(json.dumps(list(problem.notes["last"])))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(problem)).best, problem.best)
    assert problem.data is data


class WarmStarted(ElementwiseProblem):
    """Its inner solver begins at its last answer."""

    def __init__(self):
        super().__init__(n_var=3, n_obj=2, xl=-2.0, xu=2.0)
        self.u = 1.0

    def _evaluate(self, x, out, *args, **kwargs):
        while abs(self.u**3 + self.u - x @ x) > 1e-13:
            self.u = self.u - (self.u**3 + self.u - x @ x) / (3 * self.u**2 + 1)
        out["F"] = [self.u, np.sum((x - 1) ** 2)]


def test_a_solver_that_starts_from_its_last_answer(kind):
    problem = WarmStarted()
    with noted_warnings():
        assert_on_front(run(problem, kind(10)), 0.1)
    assert isinstance(copy.deepcopy(problem).u, float)
    assert len(run(problem, NSGA2(10), 50).F)


def test_a_global_list_stops_tracing_at_the_first_probe(kind):
    GLOBAL_LOG.clear()
    problem = OnePoint(lambda x: GLOBAL_LOG.append(x.copy()) or point_distances(x))
    with noted_warnings() as texts:
        result = run(problem, kind(10), 300)
    assert result.algorithm.jacobian_source == "finite"
    assert ["global list" in text for text in texts] == [True]
    assert {type(x) for x in GLOBAL_LOG} == {np.ndarray}


@pytest.mark.parametrize("spell", [str, "{}".format, "{:.9f}".format, lambda v: "%s" % v])  # noqa: UP031
def test_a_simulator_reads_numbers_only(kind, spell, tmp_path):
    def simulate(x):
        with open(tmp_path / "inputs", "a") as file:
            file.write(" ".join(map(spell, x)) + "\n")
        return point_distances(np.array([float(spell(v)) for v in x]))

    with noted_warnings() as texts:
        result = run(OnePoint(simulate), kind(10), 300)
    assert (result.algorithm.jacobian_source, len(texts)) == ("finite", 1)
    assert np.loadtxt(tmp_path / "inputs").shape[1] == 3


def test_an_array_with_two_names_stays_one_array(kind):
    problem = OnePoint(lambda x: problem.add(x) or point_distances(x))
    problem.sum = problem.alias = np.zeros(3)
    problem.xs = []

    def add(x):
        problem.sum += x
        problem.xs.append(x.copy())

    problem.add = add
    with noted_warnings():
        run(problem, kind(5, jacobian="autograd"), 100)
    assert problem.sum is problem.alias
    np.testing.assert_allclose(problem.sum, np.sum(problem.xs, axis=0))


def test_a_data_frame_keeps_its_types():
    pandas = pytest.importorskip("pandas")

    def objectives(x):
        problem.frame.loc[len(problem.frame)] = [x[0], x @ x]
        problem.series[len(problem.series)] = x[1]
        return point_distances(x)

    problem = OnePoint(objectives)
    problem.frame, problem.series = pandas.DataFrame(columns=["x", "f"]), pandas.Series(dtype=float)
    assert run(problem, MGD(3), 50).algorithm.jacobian_source == "autograd"
    assert [*problem.frame.dtypes, problem.series.dtype] == [float] * 3


def test_ctrl_c_waits_for_the_clean_up():
    class Touchy(list):
        def __setitem__(self, place, item):
            if not hasattr(self, "was_touched"):
                self.was_touched = True
                raise KeyboardInterrupt
            super().__setitem__(place, item)

    problem = OnePoint(lambda x: problem.log.extend(x) or point_distances(x))
    problem.log = Touchy()
    with pytest.raises(KeyboardInterrupt):
        run(problem, MGD(3), 50)
    assert set(map(type, problem.log)) == {np.float64}


def test_what_is_kept_is_found_without_reading_a_long_table():
    class Row(list):
        n_read = 0

        def __len__(self):
            Row.n_read += 1
            return 0

    problem = OnePoint(lambda x: setattr(problem, "last", x) or point_distances(x))
    problem.table = tuple(Row() for _ in range(5000))
    n_jac = run(problem, MGD(3), 50).algorithm.n_jac
    assert 0 < Row.n_read < 100 * n_jac and type(problem.last) is np.ndarray
