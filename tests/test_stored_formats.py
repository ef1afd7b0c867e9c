"""Files that releases wrote still open, whole. Never regenerate them: migrate them."""

import pickle
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from helpers import run
from pymoo.core.evaluator import Evaluator
from pymoo.problems import get_problem
from pymoo.termination import get_termination

import pymoo_mgd
from pymoo_mgd.core.pareto.scoring import Scorer
from pymoo_mgd.legacy.old_modules import _OLD_NAMES
from pymoo_mgd.study.saved_runs import SavedRuns

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("name", ["mgd", "mgd_differences", "front_mgd", "front_mgd_differences"])
@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_a_checkpoint_holds_its_results_and_goes_on(version, name):
    """Each is a run on bnh that its budget cut short, beside what it had found, as lists."""
    stored = pickle.loads((STORED / f"format_{version}" / f"{name}.pkl").read_bytes())
    algorithm = stored["result"].algorithm
    assert algorithm.result().F.tolist() == stored["result"].F.tolist() == stored["F"]
    assert sorted(algorithm.front.F.tolist()) == sorted(stored["front"])
    assert algorithm.pop.get("X").tolist() == stored["pop"]
    assert algorithm.evaluator.n_eval == stored["n_eval"]
    assert all(len(entry.pop) == 5 for entry in stored["result"].history)

    algorithm.termination = get_termination("n_eval", 600)
    n_jac = algorithm.n_jac
    result = algorithm.run()
    assert algorithm.n_jac > n_jac
    np.testing.assert_allclose(get_problem("bnh").evaluate(result.X)[0], result.F)
    assert np.median(np.abs(np.minimum(result.X[:, 0], 3) - result.X[:, 1])) < 0.2


@pytest.mark.parametrize("name", ["mgd", "mgd_differences"])
@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_an_old_run_of_mgd_shows_its_steps_from_the_next_one_on(version, name):
    stored = pickle.loads((STORED / f"format_{version}" / f"{name}.pkl").read_bytes())
    algorithm = stored["result"].algorithm
    algorithm.termination = get_termination("n_eval", 600)
    algorithm.next()
    X, p, length = algorithm.pop.get("X", "direction", "step_length")
    np.testing.assert_allclose(X, stored["pop"] + length[:, None] * p, atol=1e-12)
    assert length.any()


def test_a_checkpoint_of_format_1_takes_the_answer_to_its_open_request():
    stored = pickle.loads((STORED / "format_1" / "mid_request.pkl").read_bytes())
    for algorithm, infills, n_eval in stored:
        algorithm.tell(infills=Evaluator().eval(algorithm.problem, infills))
        assert algorithm.evaluator.n_eval == n_eval + len(infills)
        result = algorithm.run()
        np.testing.assert_allclose(get_problem("bnh").evaluate(result.X)[0], result.F)


@pytest.mark.parametrize(
    "name", ["format_2/mid_solve.pkl", "format_4/workers.pkl", "format_5/steered.pkl"]
)
def test_a_checkpoint_goes_on_from_the_middle_of_a_request(name):
    """Runs on osy, on bnh with six workers, and steered ones, each cut short at a request."""
    for stored in map(pickle.loads, pickle.loads((STORED / name).read_bytes())):
        algorithm = stored["algorithm"]
        assert sorted(algorithm.front.F.tolist()) == sorted(stored["front"])
        assert algorithm.evaluator.n_eval == stored["n_eval"]
        early = pickle.loads(pickle.dumps(algorithm))
        early.termination = get_termination("n_eval", stored["n_eval"] + 400)
        early.run()
        assert len(early.front.F) > len(stored["front"]) + 2
        more = 1200 if "steered" in name else 400  # a few aims take few new points
        algorithm.termination = get_termination("n_eval", stored["n_eval"] + more)
        result = algorithm.run()
        assert len(algorithm.front.F) > len(stored["front"]) + 10
        np.testing.assert_allclose(algorithm.problem.evaluate(result.X)[0], result.F)


@pytest.mark.parametrize("operator", ["sizing", "mixed_integer"])
def test_a_checkpoint_goes_on_from_the_middle_of_an_operators_play(operator):
    """Runs on welded_beam and `OnOff`, each stored while that operator was at work."""
    stored = pickle.loads(pickle.loads((STORED / "format_6/mid_play.pkl").read_bytes())[operator])
    algorithm = stored["algorithm"]
    assert sorted(algorithm.front.F.tolist()) == sorted(stored["front"])
    assert algorithm.evaluator.n_eval == stored["n_eval"]
    algorithm.termination = get_termination("n_eval", stored["n_eval"] + 600)
    result = algorithm.run()
    assert len(algorithm.front.F) > len(stored["front"]) + 10
    np.testing.assert_allclose(algorithm.problem.evaluate(result.X)[0], result.F)


def test_a_checkpoint_goes_on_from_the_middle_of_an_operator_that_is_gone():
    """A run on mw7. Its new points beat old ones, so the front grows better rather than longer."""
    stored = pickle.loads(pickle.loads((STORED / "format_6/mid_play.pkl").read_bytes())["walk"])
    algorithm = stored["algorithm"]
    assert sorted(algorithm.front.F.tolist()) == sorted(stored["front"])
    assert algorithm.evaluator.n_eval == stored["n_eval"]
    algorithm.termination = get_termination("n_eval", stored["n_eval"] + 600)
    result = algorithm.run()
    assert sum(f not in stored["front"] for f in algorithm.front.F.tolist()) > 10
    np.testing.assert_allclose(algorithm.problem.evaluate(result.X)[0], result.F)


def test_a_checkpoint_goes_on_from_before_any_point_had_objectives():
    """A loop of ask and tell, whose objectives are infinite outside a small ball."""
    stored = pickle.loads((STORED / "format_6/no_objectives_yet.pkl").read_bytes())
    algorithm, infills = stored["algorithm"], stored["infills"]
    assert algorithm.pop.get("X").tolist() == stored["pop"]
    assert algorithm.evaluator.n_eval == stored["n_eval"]
    algorithm.termination = get_termination("n_eval", 600)
    while algorithm.has_next():
        X = infills.get("X")
        G = np.sum((X - 1) ** 2, axis=1, keepdims=True) - 0.05
        infills.set(F=np.where(G > 0, np.inf, X[:, :2]), G=G)
        algorithm.tell(infills=infills)
        infills = algorithm.ask()
    assert algorithm.result().F.min() < 0.9


@pytest.mark.parametrize(
    "work",
    [
        *("check", "finite_differences"),  # of MGD, with jobs that have had some of their answers
        *("surrogate", "mixed_integer", "sizing", "continuation", "sweeps", "ref_points"),
    ],
)
def test_a_checkpoint_takes_the_answer_to_its_open_batch(work):
    """Each was stored between ask and tell, while that work was under way."""
    stored = pickle.loads(pickle.loads((STORED / "format_7/mid_batch.pkl").read_bytes())[work])
    algorithm, infills = stored["algorithm"], stored["infills"]
    assert sorted(algorithm.front.F.tolist()) == sorted(stored["front"])
    assert algorithm.pop.get("X").tolist() == stored["pop"]
    assert algorithm.evaluator.n_eval == stored["n_eval"]

    algorithm.termination = get_termination("n_eval", stored["n_eval"] + 400)
    algorithm.tell(infills=algorithm.evaluator.eval(algorithm.problem, infills))
    result = algorithm.run()
    assert any(f not in stored["front"] for f in algorithm.front.F.tolist())
    np.testing.assert_allclose(
        algorithm.problem.evaluate(result.X, return_values_of=["F"]), result.F
    )


@pytest.mark.parametrize("version", [6, 7])
def test_a_pickled_study_holds_its_runs_and_writes_its_files(version, tmp_path):
    """Three algorithms on bnh, with two seeds."""
    stored = pickle.loads((STORED / f"format_{version}" / "study.pkl").read_bytes())
    study = stored["study"]
    assert [run["F"].tolist() for run in study.runs] == stored["F"]
    assert [run["hv"] for run in study.runs] == pytest.approx(stored["hv"])
    study.save(tmp_path)
    assert len((tmp_path / "runs.csv").read_text(encoding="utf-8").splitlines()) == 1 + 3 * 2
    assert "nsga2" in str(study)


def test_a_checkpoint_names_no_internal_class(kind):
    result = run(get_problem("osy"), kind(10), 900, save_history=True)
    named = set(re.findall(rb"pymoo_mgd[\w.]*", pickle.dumps(result)))
    assert named == {kind.__module__.encode()}
    assert b"numpy.random" not in pickle.dumps(result)


def test_a_saved_run_of_format_1():
    saved = SavedRuns(STORED / "format_1").load("run")
    assert saved.F.shape == (5, 2)
    np.testing.assert_allclose(get_problem("bnh").evaluate(saved.X)[0], saved.F)
    assert [saved.stages[0][0], saved.stages[-1][0]] == [5, saved.n_eval] == [5, 60]
    np.testing.assert_array_equal(saved.stages[-1][1], saved.F)


@pytest.mark.parametrize(
    "old",
    [
        *("descent.directions.LPNew", "descent.directions.LPBase", "descent.min_norm.MinNorm"),
        *("descent.line_searches.BTNew", "descent.line_searches.BTBase", "checks.MGDWarning"),
    ],
)
def test_a_public_class_is_found_under_the_name_that_a_release_pickled(old):
    module, _, name = old.rpartition(".")
    assert pickle.loads(f"cpymoo_mgd.{module}\n{name}\n.".encode()) is getattr(pymoo_mgd, name)


def test_a_pickled_study_finds_its_scorer():
    assert pickle.loads(b"cpymoo_mgd.study.scoring\nScorer\n.") is Scorer


def test_an_old_module_has_only_the_names_that_pickles_hold():
    for name in _OLD_NAMES:
        import_module(f"pymoo_mgd.{name}")
        with pytest.raises(ImportError):
            exec(f"from pymoo_mgd.{name} import Anything")
