"""A model is traced alike in an installed package, and is harmed as little."""

import importlib
import math
import sys

import numpy as np
import pytest
from helpers import OnePoint, assert_same_run, central_differences, gradients_at, run

from pymoo_mgd import FrontMGD
from pymoo_mgd.core import code_origin

X = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3))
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
