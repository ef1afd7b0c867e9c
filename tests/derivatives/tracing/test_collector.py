import gc

import numpy as np
import pytest
from helpers import OnePoint, gradients_at


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_is_paused_only_within_a_trace(was_enabled):
    seen = set()

    def noting(x):
        seen.add((isinstance(x, np.ndarray), gc.isenabled()))
        return [x @ x, x[0]]

    (gc.enable if was_enabled else gc.disable)()
    try:
        assert gradients_at(OnePoint(noting), np.eye(3))[1] == "autograd"
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
    assert seen == {(True, was_enabled), (False, False)}
