"""A local solver for one point of the front: sequential quadratic programming with a line search.

It minimises a `Scalarisation` of the objectives under the bounds and constraints. Start reading at
`solve`, where a `Solve` repeats these steps, and a `Pool` takes several solves through them:

1. Take the Jacobian at the current point (`linearisation`).
2. Model the Lagrangian's curvature, by an exact Hessian that is made convex (`convexification`) or
   by BFGS (`quasi_newton`).
3. Set up the `subproblem`, a quadratic `program`, and solve it by `dual_qp` or `interior_qp`.
4. End if a test for `stopping` says so.
5. Find an acceptable point along the step (`line_search`), with a `correction` for curved
   constraints.

Far from the constraints, steps seek feasibility first, which is called `Restoration`.
Steps and derivatives are scaled: each variable is measured in units of `Bounds.scale`.
"""

from .linearisation import Linearisation
from .quasi_newton import Secants
from .scalarisation import Scalarisation
from .solve import Pool, Solve
from .stopping import Outcome

__all__ = ["Linearisation", "Outcome", "Pool", "Scalarisation", "Secants", "Solve"]
