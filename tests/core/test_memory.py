import ctypes
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import Formula, run

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.core import memory
from pymoo_mgd.core.memory import available_bytes


@pytest.fixture(autouse=True)
def four_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 4e9)


def test_mgd_refuses_dense_programs_that_cannot_fit_before_it_evaluates():
    problem = Formula(n_var=3000, n_G=3000, G=lambda x: x - 1)
    with pytest.raises(ValueError, match=r"3,000 constraints would need .* use FrontMGD"):
        run(problem, MGD())
    assert not problem.plain


def test_constraints_count_in_the_size_of_a_population():
    with pytest.raises(ValueError, match="Lower pop_size"):
        run(Formula(n_G=10**8), FrontMGD())


def test_a_jacobian_that_turns_out_dense_is_refused_before_it_is_made():
    problem = Formula(n_var=20_000, n_G=20_000, G=lambda x: x + x.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="dense Jacobians"):
        run(problem, FrontMGD(5))


@pytest.mark.parametrize(
    ("n_var", "options", "cure"),
    [
        (3, {"pop_size": 9 * 10**6}, "pop_size"),
        (10**6, {}, "pop_size"),
        (3, {"batch_size": 10**8}, "batch_size"),
        (3, {"n_offsprings": 10**10}, "n_offsprings"),
        (3, {"ref_dirs": np.broadcast_to(1.0, (10**6, 2))}, "ref_dirs"),
        (3, {"ref_points": np.broadcast_to(1.0, (10**5, 2))}, "ref_points"),
    ],
)
def test_a_size_is_refused_before_anything_of_it_is_made(n_var, options, cure):
    problem = Formula(n_var=n_var)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"would need .* {cure}"):
            run(problem, FrontMGD(**options))
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/jobs/7/step\n", {"jobs/7/step/memory.max": "max\n", "jobs/7/memory.max": "1000\n"}),
        ("5:cpu:/a\n4:memory:/jobs/7\n", {"memory/jobs/7/memory.limit_in_bytes": "1000\n"}),
        ("4:memory:/the/hosts/name\n", {"memory/memory.limit_in_bytes": "1000\n"}),
    ],
)
def test_the_limit_of_any_control_group_above_the_process(own, limits, tmp_path, monkeypatch):
    for name, text in {"own": own, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert available_bytes() == 1000


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        status[1] = 2000
        return status[0] == ctypes.sizeof(status)

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    assert available_bytes() == 2000
