"""A warning names the model's own line, and gives advice for the library that it calls."""

import importlib
import math

import numpy as np
import pytest
from helpers import OnePoint, gradients_at
from pymoo.problems.functional import FunctionalProblem

from pymoo_mgd.core import code_origin

X = np.random.default_rng(0).uniform(0.5, 1.5, (3, 3))


def test_a_comment_decides_nothing():
    def objectives(x):
        F = np.zeros(2)
        F[0], F[1] = x @ x, x[0]  # ported from torch.sum, and raise jax.numpy
        return F

    assert gradients_at(OnePoint(objectives), X)[1:] == ("autograd", [])


def test_an_error_without_a_message_is_named_alone():
    def objectives(x):
        if type(x) is not np.ndarray:
            raise AssertionError
        return x[:2]

    [text] = gradients_at(OnePoint(objectives), X)[2]
    assert "AssertionError" in text and "AssertionError:" not in text


def test_a_function_of_math_that_has_no_rule():
    [text] = gradients_at(OnePoint(lambda x: [x @ x, math.fmod(x[0], 9)]), X)[2]
    assert __file__ in text and "call NumPy's function there" in text


@pytest.mark.parametrize(
    ("library", "call", "advice"),
    [
        ("numpy", "numpy.percentile(x, 30)", "NumPy or autograd.numpy"),
        ("torch", "float(torch.as_tensor(x).sum())", "TorchProblem"),
    ],
)
def test_an_installed_model(library, call, advice, tmp_path, monkeypatch):
    pytest.importorskip(library)
    file = tmp_path / f"packaged_{library}_model.py"
    file.write_text(f"import {library}\ndef second(x):\n    return {call}\n")
    monkeypatch.syspath_prepend(tmp_path)
    folders = (*code_origin._INSTALLED_FOLDERS, str(tmp_path))
    monkeypatch.setattr(code_origin, "_INSTALLED_FOLDERS", folders)
    second = importlib.import_module(file.stem).second
    [text] = gradients_at(FunctionalProblem(3, [np.sum, second], xl=-2, xu=2), X)[2]
    assert f"{file}, line 3" in text and advice in text
