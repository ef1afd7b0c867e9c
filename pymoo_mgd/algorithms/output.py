"""The columns of verbose=True. pymoo's own would download a Pareto front."""

from typing import Any

import numpy as np
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output


class DescentOutput(Output):
    """Shows n_gen, n_eval, and the figures that the algorithm offers."""

    def __init__(self) -> None:
        super().__init__()
        self.figures: dict[str, Column] = {}

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        for name, value in algorithm._figures().items():
            if name not in self.figures:
                self.figures[name] = Column(name, width=13 if isinstance(value, np.floating) else 8)
                self.columns.append(self.figures[name])
            self.figures[name].set(value)
