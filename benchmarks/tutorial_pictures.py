"""Runs the tutorial's code, and keeps the pictures that it draws."""

import os
import re
import shutil
import tempfile

from harness.charts import FOLDER

if __name__ == "__main__":
    page = (FOLDER.parent / "tutorial.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        for picture in ("chosen.png", "study/fronts-cantilever.png"):
            shutil.copy(picture, FOLDER)
        os.chdir(FOLDER)
