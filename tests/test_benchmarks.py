"""The benchmarks take too long for the tests, so a rename in the package could break one unseen."""

import ast
import pkgutil
from pathlib import Path

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_every_name_that_a_benchmark_imports_from_the_package_exists():
    names = {
        f"{node.module}.{alias.name}"
        for script in BENCHMARKS.rglob("*.py")
        for node in ast.walk(ast.parse(script.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pymoo_mgd")
        for alias in node.names
    }
    assert "pymoo_mgd.FrontMGD" in names
    for name in sorted(names):
        pkgutil.resolve_name(name)
