"""The Populations that a run hands back, which are views of its arrays."""

import numpy as np
import pytest
from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pymoo_mgd import MGDWarning
from pymoo_mgd.algorithms.results import LazyPopulation
from pymoo_mgd.core.points import Points

KEYS = "XFGH"
TABLES = arrays(float, st.tuples(st.integers(1, 6), st.just(8)), elements=st.floats(-9, 9))


@given(TABLES, st.sampled_from(KEYS), st.integers(0, 5))
def test_a_view_knows_of_a_change_to_any_value(table, key, row):
    view = LazyPopulation(Points(*np.hsplit(table, len(KEYS))), {})
    individual = view.population[row % len(table)]
    individual.set("a_note", 1)
    assert not view.has_been_changed()
    individual.get(key)[1] += 1
    assert view.has_been_changed()


@pytest.mark.parametrize("name", ["pop", "opt"])
@pytest.mark.parametrize("X", [np.full(3, 9.0), np.zeros(4), None])
def test_a_change_to_a_view_gives_a_warning(kind, name, X):
    algorithm = kind(10).setup(Formula(), termination=("n_gen", 5), seed=1)
    algorithm.next()
    getattr(algorithm, name)[0].X = X
    with pytest.warns(MGDWarning, match=f"algorithm.{name} has no effect"):
        algorithm.next()
