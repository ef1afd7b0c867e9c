"""A local solver for one point of the front: line-search SQP with elastic subproblems.

It minimises a `Scalarisation` of the objectives under the bounds and constraints. A `Solve` puts
these parts together:

- curvature: an exact Hessian made convex (`convexification`), or BFGS (`quasi_newton`);
- the `subproblem`, a quadratic program that always has a solution;
- `acceptance` by an l1 merit function, with a watchdog and second-order `correction`;
- `step_control`, the `line_search`, a phase of `restoration`, and the tests for `stopping`.

A `Pool` takes solves through their steps. Steps and derivatives are in units of the box's scale.
"""

from .linearisation import Linearisation
from .outcomes import Outcome
from .pool import Pool
from .quasi_newton import Secants
from .scalarisation import Scalarisation
from .solve import Solve

__all__ = ["Linearisation", "Outcome", "Pool", "Scalarisation", "Secants", "Solve"]
