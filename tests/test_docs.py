"""The docs' examples run, their links lead somewhere, and the reference is complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import pymoo_mgd
from pymoo_mgd import problems
from pymoo_mgd.cli import _parser, main
from pymoo_mgd.mgd.sequences import STATUSES
from pymoo_mgd.polishing.result import STATUSES as POLISH_STATUSES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


COMMANDS = re.findall(r"pymoo-mgd (.*)", "".join(b for p in PAGES for b in blocks(p, "sh")))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        if "import torch" in block and not importlib.util.find_spec("torch"):
            continue
        exec(compile(block, page.name, "exec"), names)
    assert len(names["res"].F) if "res" in names else names["study"].summary


@pytest.mark.parametrize(
    "name", sorted({*pymoo_mgd.__all__, *problems.__all__} - {"global_pareto_ratio"})
)
def test_docstring_examples(name):
    public = getattr(pymoo_mgd, name, None) or getattr(problems, name)
    if hasattr(public, "framework"):
        pytest.importorskip(public.framework)
    names = vars(inspect.getmodule(public)).copy()
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0 < attempted


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shorter = ["--budget", "300", "--seeds", "1"] if command.startswith("compare") else []
    assert main([*shlex.split(command), *shorter]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_each_equation_of_the_paper_leads_to_code_that_exists():
    section = text(ROOT / "docs/method.md").split("## From the paper to the code")[1].split("##")[0]
    names = re.findall(r"\| `(.*)` \|", section)
    assert len(names) > 10 and all(pkgutil.resolve_name(f"pymoo_mgd.{name}") for name in names)


def test_the_reference_lists_every_public_name_and_option():
    names = set(pymoo_mgd.__all__)
    for name in names - {"MGDWarning"}:
        names |= inspect.signature(getattr(pymoo_mgd, name)).parameters.keys() - {"kwargs"}
    for command in _parser()._subparsers._group_actions[0].choices.values():
        names |= set(re.findall(r"--[a-z-]+", command.format_usage()))
    listed = set(
        re.findall(r"[\w-]+", " ".join(re.findall("`.*?`", text(ROOT / "docs/reference.md"))))
    )
    assert names <= listed
    assert all(f"`{status}`" in text(ROOT / "docs/method.md") for status in STATUSES)
    assert all(f"`{status}`" in text(ROOT / "docs/steering.md") for status in POLISH_STATUSES)
