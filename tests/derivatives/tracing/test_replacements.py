"""`math` is traced wherever a problem calls it, installed or not, and the code is unharmed."""

import dataclasses
import importlib
import inspect
import math
import pickle
import sys
import threading
from functools import partial
from math import cos
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import (
    OnePoint,
    assert_same_run,
    central_differences,
    gradients_at,
    noted_warnings,
    run,
)
from pymoo.core.problem import ElementwiseProblem
from pymoo.parallelization.starmap import StarmapParallelization

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.core import code_origin

X = np.random.default_rng(0).uniform(0.5, 1.5, (4, 3))
REGISTRY = {}
N_CALLS = 0


class Part:
    def __init_subclass__(cls):
        REGISTRY[cls.__name__] = cls

    def wave(self, v):
        return math.sin(v)


@dataclasses.dataclass(frozen=True)
class Beam(Part):
    h: float = 1.0

    def wave(self, v):
        return 2 * super().wave(v)

    @property
    def stiffness(self):
        return math.pow(self.h, 3)

    @staticmethod
    def fixed(v, *, scale=2.0):
        return scale * cos(v)

    @classmethod
    def of(cls, v):
        return cls(math.sqrt(v))


class Slotted:
    __slots__ = ()

    def __call__(self, v):
        return math.exp(v)


def waves(x):
    for v in x:
        yield math.sin(v)


def imports_it(v):
    from math import tanh

    return tanh(v)


def enclosing(sine):
    return lambda x: sine(x[0])


def counted(v):
    global N_CALLS
    N_CALLS += 1
    return math.sin(v)


BEAM, SLOTTED = Beam(), Slotted()
SPELLINGS = {
    "super": lambda x: BEAM.wave(x[0]),
    "property of a new object": lambda x: dataclasses.replace(BEAM, h=x[0]).stiffness,
    "static": lambda x: Beam.fixed(x[0], scale=x[1]),
    "class method": lambda x: Beam.of(x[0]).h,
    "slots": lambda x: SLOTTED(x[0]),
    "generator": lambda x: math.fsum(waves(x)),
    "local import": lambda x: imports_it(x[0]),
    "closure": enclosing(math.sin),
    "partial": partial(lambda k, x: math.atan2(k, x[0]), 2.0),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_math_is_traced_wherever_it_is_called(spelling):
    problem = OnePoint(lambda x, second=SPELLINGS[spelling]: [x @ x, second(x)])
    dF, source, texts = gradients_at(problem, X)
    assert (source, texts) == ("autograd", [])
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-7)


class Logging(ElementwiseProblem):
    calls, total = 0, 0.0

    def __init__(self, **options):
        super().__init__(n_var=3, n_obj=2, xl=0.5, xu=2.0, **options)
        self.beam, self.log, self.looks = Beam(), [], set()

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = f = [self.beam.wave(x[0]) + math.sqrt(x[1]), x @ x]
        type(self).calls += 1
        Logging.total += f[0]
        self.log.append((self, self.beam, self.beam.wave, float(f[0]), math.sin, float))
        self.looks.add((type(self), *vars(self), str(inspect.signature(self.beam.wave))))


def test_the_code_meets_and_keeps_only_its_own_objects(kind):
    Logging.calls, Logging.total, problem, code = 0, 0.0, Logging(), Part.wave.__code__
    result = run(problem, kind(5), 150)
    assert result.algorithm.jacobian_source == "autograd"
    for owner, beam, method, f, function, number in problem.log:
        assert owner is problem and beam is problem.beam and method.__func__ is Beam.wave
        assert type(f) is float and function is math.sin and number is float
    assert len(problem.looks) == 1 and Logging.calls == len(problem.log)
    assert Logging.total == pytest.approx(sum(entry[3] for entry in problem.log))
    assert type(Logging.total) is np.float64
    assert (REGISTRY, Part.__subclasses__()) == ({"Beam": Beam}, [Beam])
    assert Part.wave.__code__ is code
    assert len(pickle.loads(pickle.dumps(result)).problem.log) == len(problem.log)


def test_another_thread_sees_no_replacement():
    seen, real = [], (math, float)

    def look():
        seen.append(math is real[0] and type(np.zeros(1)) is np.ndarray and math.sin(0) == 0)

    def objectives(x):
        thread = threading.Thread(target=look)
        thread.start()
        thread.join()
        F = np.zeros(2)
        F[:] = x @ x, math.sin(x[0])
        return F

    algorithm = run(OnePoint(objectives), MGD(3, jacobian="autograd"), 30).algorithm
    assert algorithm.jacobian_source == "autograd"
    assert set(seen) == {True}


def test_threads_that_trace_at_once():
    with ThreadPool(3) as pool:
        runner = StarmapParallelization(pool.starmap)
        problem = OnePoint(lambda x: [x @ x, BEAM.wave(x[0])], elementwise_runner=runner)
        dF, source, _ = gradients_at(problem, np.tile(X, (10, 1)))
    assert source == "autograd"
    np.testing.assert_allclose(dF[:4, 1, 0], 2 * np.cos(X[:, 0]))


@pytest.mark.parametrize("jacobian", ["auto", "autograd"])
@pytest.mark.parametrize("way", ["attribute", "global"])
def test_math_that_is_out_of_reach_still_runs(jacobian, way):
    problem = OnePoint(lambda x: [x @ x, problem.sine(x[0])])
    problem.sine = math.sin if way == "attribute" else counted
    with noted_warnings() as texts:
        result = run(problem, MGD(5, jacobian=jacobian), 100)
    assert (result.algorithm.jacobian_source, len(texts)) == ("finite", 1)


def test_a_function_that_the_problem_is_given_in_mid_run_is_found():
    def swap(algorithm):
        if algorithm.n_gen == 3:
            algorithm.problem.function = lambda x: [math.fabs(x @ x), (x - 1) @ (x - 1)]

    problem = OnePoint(lambda x: [x @ x, (x - 1) @ (x - 1)])
    algorithm = run(problem, FrontMGD(10), 600, callback=swap).algorithm
    assert algorithm.jacobian_source == "autograd" and algorithm.n_gen > 5


MODEL = """
import math
from math import exp

import numpy as np

LOG = []


def wave(x):
    return sum(math.sin(float(each)) for each in x)


class Model:
    latest = None

    def __call__(self, x):
        F = np.zeros(2)
        F[0], F[1] = wave(x), exp(x[0]) + x[1] ** 2
        type(self).latest = F
        return F


def logging(x):
    LOG.append(math.cos(x[0]))
    return [LOG[-1], x[1]]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Makes a module, which counts as installed or lies beside the script."""
    folders = (*code_origin._INSTALLED_FOLDERS, str(tmp_path / "site"))
    monkeypatch.setattr(code_origin, "_INSTALLED_FOLDERS", folders)

    def module(folder, source=MODEL):
        file = tmp_path / folder / f"model_in_{folder}.py"
        file.parent.mkdir()
        file.write_text(source)
        monkeypatch.syspath_prepend(file.parent)
        monkeypatch.delitem(sys.modules, file.stem, raising=False)
        return importlib.import_module(file.stem)

    return module


def test_the_run_is_the_same(write):
    near, installed = (write(folder).Model() for folder in ("script", "site"))
    results = [run(OnePoint(model), FrontMGD(), 500) for model in (near, installed)]
    assert results[1].algorithm.jacobian_source == "autograd"
    assert_same_run(*results)


def test_its_code_and_what_it_keeps_are_left_plain(write):
    package = write("site")
    code, problem = package.wave.__code__, OnePoint(package.Model())
    dF, source, texts = gradients_at(problem, X)
    assert (source, texts, type(package.Model.latest)) == ("autograd", [], np.ndarray)
    assert package.wave.__code__ is code and package.math is math
    np.testing.assert_allclose(dF, central_differences(problem, X), atol=1e-7)


def test_its_global_log_holds_only_numbers(write):
    package = write("site")
    _, source, [text] = gradients_at(OnePoint(package.logging), X)
    assert source == "finite" and "global list" in text
    assert all(isinstance(entry, float) for entry in package.LOG)


def test_a_large_library_does_not_hide_the_users_own_functions(write):
    lines = [f"def f{i}(): pass" for i in range(6000)]
    library = write("site", "\n".join(lines))

    def inner(x):
        return math.sin(x[0])

    def outer(x):
        return inner(x)

    problem = OnePoint(lambda x: [outer(x), x @ x])
    problem.library = library
    assert gradients_at(problem, X)[1:] == ("autograd", [])
