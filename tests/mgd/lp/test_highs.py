"""HiGHS leaves the user's process alone."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from pymoo_mgd.mgd.lp.highs import run_highs

PRELUDE = """
import os, subprocess, sys, threading
import highspy, numpy as np
from scipy import optimize, sparse
from pymoo_mgd.mgd.lp.highs import run_highs

def ours():
    bounds, sides = (np.zeros(2), np.full(2, 3.0)), ([0.0], [7.0])
    x = run_highs([-1.0, -2.0], sparse.csc_array([[2.0, 3]]), sides, bounds, [True] * 2, {}).x
    assert x @ [1, 2] == 4
"""


def output_of(program, **options):
    command = [sys.executable, "-c", PRELUDE + program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(("factor", "least"), [(1.0, 2.0), (1e30, 0.0)])
def test_a_program_that_is_infeasible_or_refused_has_no_solution(factor, least, capfd):
    A, bounds = sparse.csc_array([[factor]]), (np.zeros(1), np.ones(1))
    solution = run_highs(np.ones(1), A, ([least], [3.0]), bounds, np.ones(1, bool), {})
    assert solution == (None, False, 0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("first", ["ours", "users"])
def test_the_users_own_calls_keep_their_number_of_threads(first):
    program = f"""
import warnings
warnings.filterwarnings("ignore", "Unrecognized options")

def users():
    assert optimize.milp([-1], integrality=1, bounds=(0, 1.5), options=dict(threads=4)).x == 1
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    assert highs.maximize(highs.addIntegral(0, 1.5)) == highspy.HighsStatus.kOk

{first}(), users(), ours(), users()
"""
    assert not output_of(program)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_other_threads_wait_for_input_print_and_start_processes():
    program = """
import ctypes

def talk():
    for i in range(20):
        print(i, flush=True)
        subprocess.run(["echo", "child"])

# On a terminal, input() waits in C's own reading, and holds the lock of that stream.
threading.Thread(target=ctypes.CDLL(None).getchar, daemon=True).start()
talker = threading.Thread(target=talk)
talker.start()
ours()
while talker.is_alive():
    ours()
os._exit(0)
"""
    keyboard, terminal = os.openpty()
    with open(keyboard), open(terminal) as stdin:
        lines = output_of(program, stdin=stdin).split()
    assert lines == [word for i in range(20) for word in (str(i), "child")]
