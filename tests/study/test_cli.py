import subprocess
import sys

import numpy as np
import pytest
from helpers import Formula, distances
from matplotlib.image import imread
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mgd import MGD, __version__, compare, global_pareto_ratio
from pymoo_mgd.cli import main

MODEL = """\
import numpy as np
from pymoo.core.problem import Problem

class Beam(Problem):  # Träger
    def __init__(self, load=1.0):
        super().__init__(n_var=2, n_obj=2, xl=0.5, xu=2.0)
        self.load = load

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.column_stack([x[:, 0] * x[:, 1], self.load / x[:, 0] ** 3])
"""
QUICK = ["--budget", "200", "--pop-size", "10"]


def test_run_prints_and_saves_what_minimize_finds(capsys):
    files = ["--csv", "out/front.csv", "--plot", "front.png", "--paths", "paths.png"]
    assert main(["run", "kursawe", "--steps", "20", "--pop-size", "30", *files]) == 0
    result = minimize(get_problem("kursawe"), MGD(30), ("n_gen", 21), seed=1)
    printed = capsys.readouterr().out
    assert f"{len(result.F)} points" in printed
    assert f"{global_pareto_ratio(result):.1%}" in printed
    assert f"{result.algorithm.evaluator.n_eval} evaluations" in printed
    saved = np.loadtxt("out/front.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(saved, np.c_[result.X, result.F][result.F[:, 0].argsort()])
    assert imread("front.png").std() > 0 < imread("paths.png").std()


@pytest.mark.parametrize("algorithm", ["front_mgd", "nsga2", "mgd:direction=lp_base"])
def test_run_takes_an_algorithm(algorithm, capsys):
    assert main(["run", "viennet", "--algorithm", algorithm, "--verbose", *QUICK]) == 0
    assert ("P^N" in capsys.readouterr().out) == algorithm.startswith("mgd")


@pytest.mark.parametrize(("name", "encoding"), [("my model.py", "utf-8"), ("B.PY", "utf-8-sig")])
def test_a_users_file_with_options(tmp_path, name, encoding):
    (tmp_path / name).write_text(MODEL, encoding=encoding, newline="\r\n")
    assert main(["run", f"{name}:Beam:load=8", "--csv", "front.csv", *QUICK]) == 0
    x1, _, _, f2 = np.loadtxt("front.csv", delimiter=",", skiprows=1, ndmin=2).T
    np.testing.assert_allclose(f2, 8 / x1**3)


@pytest.mark.parametrize("algorithm", ["mgd", "front_mgd", "nsga2", "scipy_sweep"])
@pytest.mark.parametrize(("error", "status"), [("KeyboardInterrupt", 130), ("OSError", 1)])
def test_a_run_that_is_cut_short_saves_its_front(tmp_path, capsys, algorithm, error, status):
    failing = f"""\
        self.n_rows = getattr(self, "n_rows", 0) + len(x)
        if self.n_rows > 40:
            raise {error}
"""
    (tmp_path / "model.py").write_text(MODEL + failing, encoding="utf-8")
    options = ["--algorithm", algorithm, "--pop-size", "10", "--csv", "front.csv"]
    assert main(["run", "model.py:Beam", *options]) == status
    x1, _, _, f2 = np.loadtxt("front.csv", delimiter=",", skiprows=1, ndmin=2).T
    np.testing.assert_allclose(f2, 1 / x1**3)
    assert f"{len(x1)} points" in capsys.readouterr().out


def test_compare_as_a_module_with_workers_and_then_again(tmp_path):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    command = [sys.executable, "-m", "pymoo_mgd", "compare", "model.py:Beam", "--n-jobs", "2"]
    first, second = (
        subprocess.run([*command, *QUICK], capture_output=True, text=True) for _ in "12"
    )
    assert first.returncode == 0, first.stderr
    assert "front_mgd against nsga2" in first.stdout
    assert second.stdout == first.stdout
    assert "10 reused" in second.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "kursaw"], "Did you mean 'kursawe'"),
        (["run", "zdt1", "--plot", "front.xyz"], "picture type"),
        (["run", "zdt1", "--algorithm", "front_mgd", "--paths", "p.png"], "--algorithm mgd"),
        (["run", "zdt1", "--pop-size", "0"], "--pop-size"),
        (["compare", "missing.py:Beam"], "no file missing.py"),
        (["compare", "model.py:Bean"], "Did you mean 'Beam'"),
        (["compare", "zdt1", "--algorithms", "mgd:direction=up"], "Unknown direction"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, arguments, message, capsys):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    assert main(arguments) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert __version__ in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run zdt1:nvar=300", "n_var"),
        ("compare zdt1 --algorithms nsga2:sead=3", "sead"),
        ("run zdt", "suite"),
        ("run zdt1 --pop-size 1000000000", "pop_size"),
        ("run zdt1:n_var=1000000000", "n_var"),
        ("compare dtlz2:n_obj=300,n_var=310", "objectives"),
    ],
)
def test_bad_input_is_refused_at_once(capsys, arguments, advice):
    assert main(arguments.split()) == 2
    assert advice in capsys.readouterr().err


def test_no_figure_misleads(capsys):
    study = compare(Formula(distances), budget=60, pop_size=10, seeds=2, verbose=False)
    assert study.summary[1]["first_is"] == "untested"
    assert main(["run", "kursawe", *QUICK]) == 0
    assert "compares with nothing" in capsys.readouterr().out


def test_algorithms_take_labels_and_a_log_gets_few_lines_of_progress(capsys):
    algorithms = ["base=mgd:direction=lp_base", "mgd:direction=lp_new"]
    study = ["compare", "viennet", "--budget", "40", "--pop-size", "4", "--seeds", "15"]
    assert main([*study, "--algorithms", *algorithms]) == 0
    printed = capsys.readouterr()
    assert "base against mgd:direction=lp_new" in printed.out
    assert printed.err.count("runs finished\n") == 11 and "\r" not in printed.err

    assert main([*study, "--algorithms", "a=mgd", "a=nsga2"]) == 2
    assert "labels two algorithms" in capsys.readouterr().err
