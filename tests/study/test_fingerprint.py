"""Equal things have equal fingerprints, and nothing else has."""

import io
import os
import subprocess
import sys
from functools import partial, update_wrapper

import numpy as np
import pytest
from helpers import OnePoint, point_distances
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd.study.fingerprint import NoFingerprint, fingerprint

DATA = st.recursive(
    st.integers(0, 3) | st.text("ab", max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=6,
)
SCRIPT = """\
import dataclasses, enum, functools, logging, threading
import numpy as np
from scipy.special import erf
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo_mgd import FrontMGD
from pymoo_mgd.study.fingerprint import fingerprint

NAMES, LOCK, LOG = {"steel", "oak", "glass", "clay"}, threading.Lock(), logging.getLogger()
Shape = enum.Enum("Shape", "round square")

@dataclasses.dataclass
class Material:
    density: float = 7.8

@functools.cache
def load():
    return 1.0

class Beam(Problem):
    def _evaluate(self, x, out, *args, **kwargs):
        with LOCK:
            LOG.debug(NAMES, Shape.round)
            out["F"] = erf(x) * load() * Material().density

print(fingerprint(Beam(n_var=2, n_obj=2), FrontMGD(), NSGA2()))
"""


class Opaque:
    def __reduce_ex__(self, protocol):
        raise TypeError("it is a handle")


def defined(source):
    """The `f` of some code that has no file, as in a notebook."""
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["f"]


@given(DATA, DATA)
def test_fingerprints_are_equal_just_where_the_data_is(first, second):
    digests = [fingerprint(eval(repr(data))) for data in (first, first, second)]
    assert digests[0] == digests[1]
    assert (digests[0] == digests[2]) == (first == second)


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * {}",
        "f = lambda x, scale={}: x * scale",
        "SCALE = {}\nf = lambda X: [x * SCALE for x in X]",
        "f = (lambda scale: lambda x: x * scale)({})",
        "import functools\ng = functools.cache(lambda: {})\nf = lambda: g()",
        "class Base:\n    scale = {}\nclass f(Base): pass",
        "class Beam:\n    scale = property(lambda self: {})\nf = Beam()",
        "class Beam:\n    def scale(self): return {}\nf = Beam().scale",
    ],
)
def test_a_change_in_the_users_code_shows(source):
    one, same, two = (fingerprint(defined(source.format(value))) for value in (1, 1, 2))
    assert one == same != two


@pytest.mark.parametrize(
    "holding",
    [
        lambda value: np.full(3, value),
        lambda value: {value, 5},
        lambda value: io.StringIO(str(value)),
        lambda value: update_wrapper(partial(np.round, decimals=value), point_distances),
        lambda value: OnePoint(lambda x: x * value, exclude_from_serialization=["function"]),
        lambda value: pytest.importorskip("torch").full((3,), float(value), requires_grad=True),
    ],
)
def test_a_change_in_data_shows(holding):
    one, same, two = (fingerprint(holding(value)) for value in (1, 1, 2))
    assert one == same != two


def test_a_long_chain_of_functions_is_followed_to_its_end():
    chain = "".join(f"f{i} = lambda: f{i + 1}()\n" for i in range(2000)) + "f = f0\n"
    one, two = (fingerprint(defined(f"{chain}f2000 = {value}")) for value in (1, 2))
    assert one != two


def test_another_process_gives_the_same_fingerprint(tmp_path):
    def printed(script, hash_seed):
        (tmp_path / "script.py").write_text(script)
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment)

    assert printed(SCRIPT, "1") == printed("# A comment moves each line.\n" + SCRIPT, "2")


@pytest.mark.parametrize("holder", [list, tuple, set, frozenset, dict.fromkeys])
def test_what_cannot_be_pickled_has_no_fingerprint(holder):
    with pytest.raises(NoFingerprint, match="it is a handle"):
        fingerprint(holder([Opaque()]))
