"""The solver's constants. Lengths are shares of a variable's range."""

# The subproblem
FIRST_PENALTY, PENALTY_GROWTH, LARGEST_PENALTY = 1e2, 1e2, 1e6  # in lengths of the gradient
LEAST_RESTORATION = 0.5  # of the linearised violation's greatest fall, or else the penalty rises
NEGLIGIBLE_VIOLATION = 1e-8  # ten times what the programs are solved to
CLEARANCE = 1e-10  # inside an inequality, since pymoo calls G = 1e-16 infeasible

# Restoration
RESTORED = 1e-2  # the distance from the constraints at which their multipliers mean something
OVERSHOOT = 0.5  # of a broken inequality: below 1, as in the relaxation method of Motzkin

# Acceptance
ARMIJO = 1e-4  # Nocedal and Wright's share of the predicted reduction
RELAXED_ARMIJO = 0.1  # the same for the Lagrangian, which is the weaker test
WATCHDOG_STEPS = 5
VIOLATION_LIMIT = 0.05  # a merit function can be unbounded below, away from the constraints
MOST_CORRECTIONS = 4  # second-order ones a trial, as in IPOPT
STEEP_RISE = 20  # times the predicted reduction: a smooth function seldom rises by more
PENALTY_MARGIN = 1.2  # over the multipliers, so that a step toward feasibility counts as a gain

# Step control
FIRST_RADIUS = 0.25  # a few such steps cross the box
LEAST_KEPT = 0.1  # of a step that fails, as in Dennis and Schnabel's backtracking
MOST_KEPT = 0.7  # to the power of its failures, so that their limit of 0.5 holds for the first two
RADIUS_GROWTH, RADIUS_SHRINKING = 2.0, 0.3  # of the last move, and after backtracking
DAMPING_FACTOR, EXACT_DAMPING_FACTOR = 4.0, 10.0  # Fletcher's and Marquardt's
LEAST_DAMPING = 1e-8  # and its inverse is the most
STRAIGHT = 0.85  # a step that gains this much of its slope met less curvature than was assumed
SHORTEST_LENGTH = 1e-8

# Stopping, in multiples of the tolerance
RESIDUAL_OVER_ROOT = 10.0  # near a minimum, the gradient is about the root of what is left to gain
DISTANCE = 10.0  # from the constraints: one correction squares it
TRIFLE = 0.05  # a line search ends when it predicts no more
LEAST_PROGRESS, PATIENCE = 0.05, 10  # the violation must fall by this share in so many steps

# The full steps at the very end
FINAL_CLEARANCE = (
    1e-13  # inside an inequality: enough for rounding, and too little to cost anything
)
FINAL_DRIFT = 1e-4  # from the constraints, which the next correction squares away
FINAL_SHORTENING, SHORTEST_FINAL_LENGTH = 0.2, 5e-3  # four tries
