import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.front.memo import Memo, hashes


@given(st.lists(st.tuples(*[st.sampled_from([0.0, -0.0, 1.0, 2.0])] * 3), min_size=1))
def test_each_distinct_point_is_new_once_and_keeps_its_values(rows):
    X, memo = np.array(rows), Memo()
    new = memo.new(hashes(X))
    assert new.sum() == len(set(rows))
    memo.add(hashes(X[new]), 2 * X[new])
    assert not memo.new(hashes(X)).any()
    np.testing.assert_array_equal(memo.recall(hashes(X)), 2 * X)
