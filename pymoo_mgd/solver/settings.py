"""The constants of the SQP method. Lengths and distances are shares of a variable's range.

Those that only concern the linear algebra of one module stand in that module.
"""

# The subproblem. Its penalty is measured in lengths of the objective's gradient.
FIRST_PENALTY = 1e2  # above the multipliers of most problems
PENALTY_GROWTH = 1e2  # each increase costs another quadratic program
LARGEST_PENALTY = 1e6  # beyond it, the objective is lost in the program's rounding
LEAST_RESTORATION = 0.5  # of the violation that any step could remove, or else the penalty rises
NEGLIGIBLE_VIOLATION = 1e-8  # ten times the accuracy to which the programs are solved
CLEARANCE = 1e-10  # how far inside an inequality a step aims: pymoo calls G = 1e-16 infeasible
PROGRAM_ACCURACY = 1e-3  # of the tolerance, so that a program's error does not decide when to stop
MOST_ADDED_CURVATURE = 0.3  # of all the curvature along a step that still counts as Newton's

# Feasibility restoration
RESTORED = 1e-2  # the distance from the constraints within which their multipliers mean something
RESTORED_AFTER_ELASTIC = 100 * NEGLIGIBLE_VIOLATION  # an elastic step's multipliers are only caps
OVERSHOOT = 0.5  # of a violated inequality: below 1, as in Motzkin's relaxation method

# Acceptance of a trial point
ARMIJO = 1e-4  # the share of the predicted reduction that Nocedal and Wright ask for
RELAXED_ARMIJO = 0.1  # the same for the Lagrangian, which is the weaker test
WATCHDOG_STEPS = 5  # the most steps in a row that may pass on the weaker test
VIOLATION_LIMIT = 0.05  # away from the constraints, a merit function can be unbounded below
MOST_SECOND_ORDER_CORRECTIONS = 4  # of one trial point, as in IPOPT
STEEP_RISE = 20  # times the predicted reduction: a smooth function seldom rises by more
WALL_KEEPS = 0.3  # of that rise, under a step a tenth as long: between the smooth 0.1 and 1
PENALTY_MARGIN = 1.2  # over the multipliers, so that a step toward feasibility lowers the merit
LEAST_PENALTY_MARGIN = 1.1  # with less, the penalties are raised to the full margin

# The length of a step
FIRST_RADIUS = 0.25  # a few such steps cross the range of a variable
RADIUS_GROWTH = 2.0  # times the last move, as is usual for a trust region
RADIUS_SHRINKING = 0.3  # after backtracking, so that one short step does not stall the next
LEAST_KEPT = 0.1  # of a step that fails, as in Dennis and Schnabel's backtracking
MOST_KEPT = 0.7  # to the power of the number of failures: their limit of 0.5 holds from the second
SHORTEST_LENGTH = 1e-8  # of a step: any shorter, and rounding hides the change of the merit
DAMPING_FACTOR = 4.0  # Fletcher's, for the method of Levenberg and Marquardt
EXACT_DAMPING_FACTOR = 10.0  # Marquardt's, after a full step with an exact Hessian
LEAST_DAMPING = 1e-8  # its reciprocal is the most
NEARLY_LINEAR = 0.85  # a step that gains this share of its slope met less curvature than assumed

# Stopping. The first seven are multiples of the tolerance, or of its root.
RESIDUAL_OVER_ROOT = 10.0  # near a minimum, the gradient is about the root of what is left to gain
DISTANCE = 10.0  # from the constraints: one correction squares it
NEGLIGIBLE_REDUCTION = 0.05  # a line search ends when it predicts no more
SMALL_LAST_GAIN = 3  # a last step that gained less confirms that little is left
SMALL_FIRST_GAP = 0.2  # the same before any step, where only the model can tell
NEGLIGIBLE_GAP = 0.01  # so little that even a model which is far too stiff needs no confirming
SLOW_GAIN = 0.3  # a solve that gains less in a step would take too long
GAIN_MEMORY = 0.8  # the weight of earlier steps in the mean gain, which thus spans about five
VIOLATION_IN_GAP = 0.1  # a correction removes a violation at far less than its multiplier's price
PATIENCE = 10  # steps, before a solve is judged to be slow or infeasible
LEAST_PROGRESS = 0.05  # the share by which the violation must fall in so many steps
BASE_STEPS = 60  # the limit on steps, before those for the variables are added
STEPS_PER_VARIABLE = 6  # BFGS needs a few steps for each variable
MOST_VARIABLES_COUNTED = 100  # a little more than the directions that its limited memory holds

# Corrections of points that are meant for the result, and so must be feasible
MOST_CORRECTIONS = 5  # of one point: each cuts the violation many times over, if any does
CORRECTION_CLEARANCE = 10 * CLEARANCE  # their Jacobian is of another point, and so less exact
INWARD = 0.02  # of its length, by which a move aims inside an inequality, for the sake of curvature
INWARD_AFTER_A_MISS = 0.2

# The full steps with which `polish` ends
FINAL_CLEARANCE = 1e-13  # inside an inequality: enough for rounding, and too little to cost
FINAL_DRIFT = 1e-4  # from the constraints: the next correction squares it away
FINAL_SHORTENING = 0.2  # without a merit function, there is nothing to interpolate
SHORTEST_FINAL_LENGTH = 5e-3  # of the first length, which allows four trials
