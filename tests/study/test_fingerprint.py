"""Equal things have equal digests, and nothing else has."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.study.fingerprint import Fingerprint

DATA = st.recursive(
    st.integers(0, 3) | st.text("ab", max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=6,
)


class Opaque:
    def __reduce_ex__(self, protocol):
        raise TypeError("a handle")


@given(DATA, DATA)
def test_digests_are_equal_just_where_the_data_is(first, second):
    digests = [Fingerprint(eval(repr(data))).digest for data in (first, first, second)]
    assert digests[0] == digests[1]
    assert (digests[0] == digests[2]) == (first == second)


@pytest.mark.parametrize("holder", [list, tuple, set, frozenset, dict.fromkeys])
def test_what_cannot_be_read_never_matches(holder):
    held = holder([Opaque()])
    assert "Opaque" in Fingerprint(held).doubt
    assert Fingerprint(held).digest != Fingerprint(held).digest
