import pytest

from pymoo_mgd.cli import main
from pymoo_mgd.study.catalogue import SUITES, load_problem, named_problem


def test_every_suite_loads():
    assert len(set(SUITES["standard"])) == 31
    assert all(named_problem(name).n_obj > 1 for suite in SUITES.values() for name in suite)


def test_a_class_that_needs_arguments_gets_a_hint(tmp_path, write_model, capsys):
    problem = write_model(tmp_path / "v1")
    file = tmp_path / "v1" / "model.py"
    file.write_text(file.read_text().replace("(self):", "(self, load):"))
    assert main(["run", problem]) == 2
    assert "model.py:Beam:name=value" in capsys.readouterr().err


def test_an_option_may_be_read_from_kwargs(tmp_path, write_model):
    problem = write_model(tmp_path / "v1")
    file = tmp_path / "v1" / "model.py"
    reads_kwargs = "(self, **kwargs):\n        self.load = kwargs.get('load')"
    file.write_text(file.read_text().replace("(self):", reads_kwargs))
    assert load_problem(f"{problem}:load=8").problem.load == 8
    with pytest.raises(ValueError, match="no option 'lead'"):
        load_problem(f"{problem}:lead=8")
