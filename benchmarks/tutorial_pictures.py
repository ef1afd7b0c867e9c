"""Runs the tutorial's code, and keeps the pictures that it draws."""

import os
import re
import shutil
import tempfile

from harness.report import DOCS

if __name__ == "__main__":
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for picture in ("chosen.png", "study/fronts-cantilever.png"):
            shutil.copy(picture, DOCS / "pictures")
        os.chdir(DOCS)
