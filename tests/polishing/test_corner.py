"""Where the multipliers are not unique, the report still gives the true figures."""

import re

import numpy as np
import pytest
from helpers import Formula

from pymoo_mgd import polish


def broken_line(units=1.0):
    """The front follows 2 x + y = 3 and then x + 2 y = 3, from the bound x = 0 to y = 0."""

    def G(x):
        return (3 - x - x.sum(axis=1, keepdims=True)) * [1.0, units]

    return Formula(lambda x: 1.0 * x, 2, xl=0.0, xu=4.0, n_G=2, G=G)


def figures(word, report):
    return [float(figure) for figure in re.findall(rf"{word} (\S+) of", report)]


@pytest.mark.parametrize("units", [1.0, 1e6])
def test_where_two_constraints_meet_neither_saves_anything_alone(units):
    report = polish(broken_line(units), [1.0, 1.0]).report()
    assert "Several limits meet" in report
    assert figures("costs", report) == [2.0]
    assert set(figures("saves", report)) == {0.0}


def test_a_bound_can_end_the_front():
    report = polish(broken_line(), [3.0, 0.0]).report()
    assert "the front ends here, at its least F[1]" in report


def test_elsewhere_the_multipliers_give_the_figures():
    report = polish(broken_line(), [0.5, 2.0]).report()
    assert "Several limits meet" not in report
    np.testing.assert_allclose(figures("costs", report) + figures("saves", report), [0.5, 0.5])
