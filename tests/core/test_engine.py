import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.core.engine import Hessians, NeedHessians, NeedValues, divided, merged


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_each_need_gets_its_own_part_of_the_answer_and_of_the_cost(sizes):
    parts = [np.full((size, 2), float(i)) for i, size in enumerate(sizes)]
    needs = list(map(NeedValues, parts))
    assert [x.tolist() for x in divided(merged(needs).X, needs)] == [x.tolist() for x in parts]

    needs = [NeedHessians(X, -X) for X in parts]
    answer = Hessians(merged(needs).multipliers.tolist(), 3 * sum(sizes), True)
    found = [(each.matrices, each.cost) for each in divided(answer, needs)]
    assert found == [((-X).tolist(), 3 * len(X)) for X in parts]
