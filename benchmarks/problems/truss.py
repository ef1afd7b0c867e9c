"""A braced cantilever truss, by sparse finite elements: its mass against the tip's deflection."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spsolve

MODULUS, DENSITY, STRENGTH = 200e9, 7850.0, 250e6  # steel, in SI units
LOAD = 2e4


class Truss(ElementwiseProblem):
    """x holds the bars' areas. Each bay has two chords, a post and two diagonals.

    It is 16 m long and 1 m deep, however many bays it has. Each bar has a stress limit.
    """

    def __init__(self, bays: int = 16) -> None:
        nodes = np.array([(16 * i / bays, j) for i in range(bays + 1) for j in (0, 1)])
        pattern = np.array([(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)])
        ends = (pattern + 2 * np.arange(bays)[:, None, None]).reshape(-1, 2)
        sides = nodes[ends[:, 1]] - nodes[ends[:, 0]]
        self.lengths = np.linalg.norm(sides, axis=1)
        self.cosines = np.hstack([-sides, sides]) / self.lengths[:, None]
        self.dofs = (2 * ends[:, :, None] + np.arange(2)).reshape(-1, 4)
        self.forces, self.free = np.zeros(nodes.size), np.arange(4, nodes.size)
        self.forces[-3] = -LOAD
        n = len(ends)
        super().__init__(n_var=n, n_obj=2, n_ieq_constr=n, xl=1e-4, xu=1e-2)

    def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
        c, size = self.cosines, len(self.forces)
        blocks = (MODULUS * x / self.lengths)[:, None, None] * c[:, :, None] * c[:, None, :]
        rows, columns = np.repeat(self.dofs, 4, axis=1), np.tile(self.dofs, 4)
        K = coo_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size)).tocsr()
        moves = spsolve(K[self.free][:, self.free], self.forces[self.free])
        u = np.concatenate([np.zeros(4), moves])
        stress = MODULUS / self.lengths * (c * u[self.dofs]).sum(axis=1)
        out["F"] = [DENSITY * self.lengths @ x, -1000 * u[-3]]  # kg and mm
        out["G"] = np.abs(stress) / STRENGTH - 1
