"""Finished runs on disk, one file each, named by the fingerprint of their settings."""

import secrets
import zipfile
import zlib
from pathlib import Path

import numpy as np

from .runs import Run

FORMAT_VERSION = 1


class SavedRuns:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def names(self) -> set[str]:
        return {path.stem for path in self.folder.glob("*.npz")}

    def save(self, name: str, labels: tuple[str, str, int], run: Run) -> None:
        """`labels` are the problem, algorithm and seed, for people who open the file."""
        costs, fronts = zip(*run.stages, strict=True)
        # A file appears whole or not at all, whenever the study is cut off, and however many
        # studies share the folder.
        unfinished = self.folder / f"{name}.{secrets.token_hex(8)}.part"
        with unfinished.open("wb") as file:
            np.savez(
                file,
                format_version=FORMAT_VERSION,
                labels=np.array(labels, str),
                X=run.X,
                F=run.F,
                n_eval=run.n_eval,
                seconds=run.seconds,
                stage_n_eval=costs,
                stage_size=[len(F) for F in fronts],
                stage_F=np.vstack(fronts),
                notes=np.array(run.notes, str),
                pop_size=run.pop_size,
            )
        unfinished.replace(self.folder / f"{name}.npz")

    def load(self, name: str) -> Run | None:
        """None if the file is damaged, or of a later format."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file) as saved:
                if saved["format_version"] != FORMAT_VERSION:
                    return None
                fronts = np.split(saved["stage_F"], saved["stage_size"].cumsum()[:-1])
                stages = list(zip(saved["stage_n_eval"].tolist(), fronts, strict=True))
                cost = int(saved["n_eval"]), float(saved["seconds"])
                notes, size = saved["notes"].tolist(), int(saved.get("pop_size", 0))
                return Run(saved["X"], saved["F"], *cost, stages, notes, pop_size=size)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None
