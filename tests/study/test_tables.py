import csv

from helpers import Formula
from hypothesis import given
from hypothesis import strategies as st

from pymoo_mgd import compare
from pymoo_mgd.study.tables import file_names, markdown


def test_files_are_written_and_labels_stay_text(tmp_path):
    label = "=1+1 | $x^$ ../<b>"
    problems = {label: Formula(), "many": "dtlz2:n_obj=4", "three": "viennet"}
    comparison = compare(problems, out=tmp_path, budget=200, pop_size=10, seeds=2, verbose=False)
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["problem"] == "'" + label
    assert [float(row["hv"]) for row in rows] == [row["hv"] for row in comparison.runs]
    assert r"=1+1 \| \$x^\$ ../\<b\>" in (tmp_path / "summary.md").read_text(encoding="utf-8")
    pictures = sorted(path.name for path in tmp_path.glob("*.png"))
    assert pictures == ["fronts-1-1-x-b.png", "fronts-many.png", "fronts-three.png"]


@given(st.lists(st.text(), min_size=1, max_size=6))
def test_any_label_gives_one_plain_file_name_and_one_table_cell(labels):
    names = file_names(labels * 2)
    assert len(set(names)) == 2 * len(labels)
    assert all(name.replace("-", "").replace("_", "").isalnum() or "_" in name for name in names)
    assert len(markdown([labels, labels]).splitlines()) == 3
