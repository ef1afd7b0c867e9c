"""Predictor-corrector continuation: solve for a few points of the front, and predict the rest.

A smooth problem's Pareto set is a smooth curve or surface, so points between solved ones are nearly
optimal. See Allgower and Georg, "Numerical Continuation Methods" (1990), and Hillermeier,
"Nonlinear Multiobjective Optimization" (2001). Those step along the set, while this bisects it:

1. `ends`: local solves find the ends of the front.
2. `mesh`: the solved points are nodes, and edges join the neighbours among them.
3. `predictor`: it interpolates the midpoints of the edges on which its error is largest.
4. `corrector`: a local solve takes each midpoint to the front, where it becomes a node.
5. When the mesh is fine enough, the predictor alone fills the front, at one evaluation a point.

So nodes go where the interpolation is poor, and not where the front bends. The spacing of the
result is set by the thinning of the filling points and of the archive. The corrector is a full
solve to the front, while a `Correction` only projects a point onto the constraints.

`passes` runs these steps, and repeats them at a tighter tolerance. `priority` watches for signs
that the problem is not smooth. Lengths in the objectives are shares of the front's width.

`sweep` does step along the set, for an operator of its own. It serves where the ends are not found.
"""
