"""`polish`: takes points to the front, and gives a KKT certificate for each.

Read `point` first. It holds the algorithm for one point, which draws on the other modules:

1. `lengths` chooses the scale of each variable.
2. `descent` lowers all objectives together with the local solver.
3. `solver.certificate` tests the KKT conditions, and `smoothness` the gradients that they rest on.
4. `poll` looks for a better point nearby. If there is one, the descent starts again from there.
5. `smoothness` finds out why a point has not converged.

All of these are generators, which yield what they need. `polish` runs those of several points side
by side, has the `oracle` answer them in batches, and returns a `result`.

A *round* is one local solve. `solver.certificate.Criteria` defines an objective's *size*, *change*
and *magnitude*. Its *scale* is its divisor in the achievement function.
"""
