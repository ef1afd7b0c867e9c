"""Reverse-mode automatic differentiation of a problem that was written with plain NumPy.

The problem is called with a *traced value* in the place of x. That is an object which holds an
array or a number, and records each operation on it as a *step* on a *tape*. The *rule* of a step is
its vector-Jacobian product: it turns the gradient of the step's result into a gradient for each
operand. A *backward pass* applies the rules from last to first. Autograd supplies the basic
machinery and most of the rules, and calls a traced value a "box" and a step a "node".

A *plain* array or number is one that is not traced. Where an operation has no rule, the tape
records a failure, and the call goes on with plain numbers.

A trace whose steps are all on scalars is also *recorded*, and *replayed* at later points without a
call of the problem.

Start reading at `trace.py`. This package is imported on first use.
"""
